//! One JetStream stream, and its state. `single.rs` reads its messages, and `creation.rs` makes it.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::time::Duration;

use async_nats::datetime::DateTime;
use async_nats::jetstream::consumer::DeliverPolicy;
use async_nats::jetstream::stream::{ClusterInfo, Config, Info, State};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::cursor::{Content, Cursor};
use super::error::code;
use super::unreadable::Unreadable;
use super::{Link, NatsError, NatsResult};
use crate::event::Micros;

/// The most that a stream counts for a message besides its headers and body.
pub(super) const MESSAGE_OVERHEAD: usize = 512;

#[derive(Clone)]
pub struct StreamInfo {
    pub config: Config,
    pub state: State,
    pub created: DateTime,
    pub cluster: Option<ClusterInfo>,
    /// Whether it stores messages under other subjects than they were published to.
    pub has_subject_transform: bool,
    /// After how long the server deletes any consumer that is not used.
    pub consumer_lifetime: Option<Duration>,
}

impl StreamInfo {
    /// The client library's type lacks the settings that came after NATS 2.9.
    pub(super) fn read(json: &Json) -> NatsResult<Self> {
        let info = Info::deserialize(json).map_err(NatsError::unusable)?;
        let lifetime = json.pointer("/config/consumer_limits/inactive_threshold");
        Ok(Self {
            config: info.config,
            state: info.state,
            created: info.created,
            cluster: info.cluster,
            has_subject_transform: json.pointer("/config/subject_transform/dest").is_some(),
            consumer_lifetime: lifetime
                .and_then(Json::as_u64)
                .filter(|nanos| *nanos > 0)
                .map(Duration::from_nanos),
        })
    }

    pub fn leader(&self) -> Option<&str> {
        self.cluster.as_ref()?.leader.as_deref()
    }
}

/// A stream by its name. It need not exist.
#[derive(Clone)]
pub struct Stream {
    link: Link,
    name: String,
}

impl Stream {
    pub fn new(link: &Link, name: String) -> Self {
        Self {
            link: link.clone(),
            name,
        }
    }

    /// The stream that holds the events.
    pub fn events(link: &Link) -> Self {
        Self::new(link, link.stream_name().into())
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn link(&self) -> &Link {
        &self.link
    }

    pub(super) fn unreadable(&self) -> &Unreadable {
        &self.link.connector.unreadable
    }

    /// `None` if there is no such stream. The server counts that answer as an error.
    pub async fn info(&self) -> NatsResult<Option<StreamInfo>> {
        let session = self.link.session()?;
        let Some(json) = self.ask_info(&json!({})).await? else {
            return Ok(None);
        };
        let info = StreamInfo::read(&json)?;
        let server = session.client.server_info();
        let is_near = match &info.cluster {
            Some(cluster) => {
                cluster.leader.as_ref() == Some(&server.server_name)
                    || (cluster.name.is_some() && cluster.name == server.cluster)
            }
            // NATS 2.9 does not say which server keeps a stream that is in no cluster.
            None => {
                let domain = self.link.config.domain.as_ref();
                server.jetstream
                    && domain.is_none_or(|domain| server.domain.as_ref() == Some(&domain.0))
            }
        };
        session.is_near.lock().insert(self.name.clone(), is_near);
        Ok(Some(info))
    }

    async fn ask_info(&self, body: &Json) -> NatsResult<Option<Json>> {
        match self
            .link
            .api(&format!("STREAM.INFO.{}", self.name), body)
            .await
        {
            Err(error) if error.code() == Some(code::STREAM_NOT_FOUND) => Ok(None),
            result => result.map(Some),
        }
    }

    /// Fails without a leader, since then any replica answers, however far behind it is.
    pub async fn leader_info(&self) -> NatsResult<StreamInfo> {
        match self.info().await? {
            None => Err(NatsError::unusable("the stream was deleted")),
            Some(info) if info.leader().is_none() && info.config.num_replicas > 1 => {
                Err(NatsError::unusable("the stream has no leader"))
            }
            Some(info) => Ok(info),
        }
    }

    /// Whether the server that we are connected to, or its cluster, keeps the stream. If not, a
    /// leaf node or a gateway lies on the way, with a `max_payload` that we cannot see.
    pub async fn is_near(&self) -> NatsResult<bool> {
        let session = self.link.session()?;
        let known = || session.is_near.lock().get(&self.name).copied();
        if known().is_none() {
            self.info().await?;
        }
        Ok(known().unwrap_or(true))
    }

    /// The most that headers and body may come to, if the stream has this config.
    pub fn max_message(&self, config: &Config) -> NatsResult<usize> {
        let mut limit = self.link.max_message()?;
        if let Ok(size @ 1..) = usize::try_from(config.max_message_size) {
            limit = limit.min(size);
        }
        if let Ok(bytes @ 1..) = usize::try_from(config.max_bytes) {
            limit = limit.min(bytes.saturating_sub(MESSAGE_OVERHEAD));
        }
        Ok(limit)
    }

    /// The subjects that fit `filter`, each with its number of messages. This reads the server's
    /// table of subjects, not messages.
    pub async fn subjects(&self, filter: &str) -> NatsResult<BTreeMap<String, u64>> {
        let info = self.ask_info(&json!({ "subjects_filter": filter })).await?;
        let table = info
            .as_ref()
            .and_then(|info| info.pointer("/state/subjects"));
        Ok(table
            .and_then(|table| BTreeMap::deserialize(table).ok())
            .unwrap_or_default())
    }

    /// Whether any message is on a subject that fits `filter`.
    pub async fn has_subject(&self, filter: &str) -> NatsResult<bool> {
        // From past the end, the reply has the number of subjects and none of their names.
        let question = json!({ "subjects_filter": filter, "offset": i32::MAX });
        let info = self.ask_info(&question).await?.unwrap_or_default();
        Ok(info.get("total").and_then(Json::as_u64) > Some(0))
    }

    /// Removes the messages on `subject`.
    pub(super) async fn purge(&self, subject: &str) -> NatsResult<()> {
        let request = format!("STREAM.PURGE.{}", self.name);
        self.link
            .api::<Json>(&request, &json!({ "filter": subject }))
            .await?;
        Ok(())
    }

    /// The first sequence stored at or after `time`. `None` if there is no such message.
    pub async fn first_stored_from(&self, time: Micros) -> NatsResult<Option<u64>> {
        // The server counts nanoseconds in an i64.
        let nanos = time.clamp(1, i64::MAX / 1000) * 1000;
        let start_time =
            DateTime::from_unix_timestamp_nanos(nanos.into()).map_err(NatsError::unusable)?;
        let from = DeliverPolicy::ByStartTime { start_time };
        let cursor = Cursor::open(self, "", from, Content::Headers).await?;
        let first = (cursor.pending > 0).then_some(cursor.next);
        cursor.close().await;
        Ok(first)
    }
}

/// The names of the streams that take any subject of `pattern`. Unlike a question about a missing
/// stream, an empty list is no error to the server. `None` if this user may not ask.
pub async fn streams_taking(link: &Link, pattern: &str) -> NatsResult<Option<Vec<String>>> {
    #[derive(Deserialize)]
    struct Names {
        streams: Option<Vec<String>>,
    }
    let may_ask = &link.connector.may_list_streams;
    if !may_ask.load(Ordering::Relaxed) {
        return Ok(None);
    }
    match link
        .api::<Names>("STREAM.NAMES", &json!({ "subject": pattern }))
        .await
    {
        Ok(names) => Ok(Some(names.streams.unwrap_or_default())),
        Err(NatsError::Denied(_)) => {
            may_ask.store(false, Ordering::Relaxed);
            Ok(None)
        }
        Err(error) => Err(error),
    }
}
