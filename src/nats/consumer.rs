//! A pull consumer, made to fit the limits of the server, the account and the stream.

use std::time::Duration;

use async_nats::jetstream::consumer::{Config, Info};
use serde_json::{Value as Json, json};

use super::error::{Refusal, code};
use super::{NatsError, NatsResult, Stream, backoff};

/// Cursors come and go within moments, so a full account gets about two seconds to make room.
const MAX_TRIES: u32 = 8;

/// A consumer by its name. It need not exist.
#[derive(Clone)]
pub struct Consumer {
    pub stream: Stream,
    pub name: String,
}

impl Consumer {
    /// `None` if there is no such consumer.
    pub async fn info(&self) -> NatsResult<Option<Info>> {
        match self.stream.link().api(&self.request("INFO"), &()).await {
            Err(error) if error.code() == Some(code::CONSUMER_NOT_FOUND) => Ok(None),
            result => result.map(Some),
        }
    }

    /// Creates or updates it. The reply has the config that was granted.
    pub async fn create(&self, mut config: Config) -> NatsResult<Info> {
        let mut request = self.request("CREATE");
        if !config.filter_subject.is_empty() {
            request = format!("{request}.{}", config.filter_subject);
        }
        let mut tries = 0;
        loop {
            let body = json!({ "stream_name": self.stream.name(), "config": config });
            let result = self.stream.link().api(&request, &body).await;
            tries += 1;
            let refusal = match &result {
                Err(NatsError::Refused { refusal, .. }) if tries < MAX_TRIES => refusal,
                _ => return result,
            };
            if refusal.code == code::MAX_CONSUMERS {
                tokio::time::sleep(backoff(tries - 1)).await;
                continue;
            }
            let before = config.clone();
            self.give_way(&mut config, refusal).await?;
            if config == before {
                return result;
            }
        }
    }

    /// Changes what the server has refused, if that can be done.
    async fn give_way(&self, config: &mut Config, refusal: &Refusal) -> NatsResult<()> {
        match refusal.code {
            code::MAX_ACK_PENDING => {
                let limit = refusal.description.rsplit(' ').next();
                config.max_ack_pending = limit.and_then(|text| text.parse().ok()).unwrap_or(0);
            }
            // For zero, the server puts in the stream's limit.
            code::INACTIVE_THRESHOLD => config.inactive_threshold = Duration::ZERO,
            code::NO_TIER => {
                config.num_replicas = self.stream.leader_info().await?.config.num_replicas
            }
            _ => {}
        }
        Ok(())
    }

    pub async fn delete(&self) -> NatsResult<()> {
        let request = self.request("DELETE");
        self.stream.link().api::<Json>(&request, &()).await?;
        Ok(())
    }

    pub(super) fn request(&self, verb: &str) -> String {
        format!("CONSUMER.{verb}.{}.{}", self.stream.name(), self.name)
    }
}
