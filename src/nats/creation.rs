//! Creating the events' stream, and those beside it. An existing stream is never changed.

use std::time::Duration;

use async_nats::jetstream::stream::{Config, DiscardPolicy};
use serde_json::Value as Json;

use super::account::Account;
use super::error::code;
use super::{Link, NatsError, NatsResult, Stream, StreamInfo};

/// How JetStream spells a limit that is not set.
const UNLIMITED: i64 = -1;
const MAX_KV_BYTES: i64 = 64 << 20;
/// What is shared out if the account demands a size limit and has none itself.
const ASSUMED_ROOM: u64 = 4 << 30;
const MIN_SIDE_BYTES: i64 = 64 << 10;
/// The longest that storing a large body may take.
pub(super) const TRANSFER_TIMEOUT: Duration = Duration::from_secs(120);

/// A stream beside the events' one. It is made on its first write.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Bodies,
    DeadLetters,
    Destinations,
    Forgotten,
    Sources,
}

impl Side {
    /// The name by which clients know it: a bucket's, without `KV_` or `OBJ_`.
    pub fn name(self, link: &Link) -> String {
        link.beside(match self {
            Self::Bodies => "BODIES",
            Self::DeadLetters => "DEAD",
            Self::Destinations => "DESTINATIONS",
            Self::Forgotten => "FORGOTTEN",
            Self::Sources => "SOURCES",
        })
    }

    pub fn stream(self, link: &Link) -> Stream {
        let kind = match self {
            Self::Bodies => "OBJ_",
            Self::DeadLetters => "",
            Self::Destinations | Self::Forgotten | Self::Sources => "KV_",
        };
        Stream::new(link, format!("{kind}{}", self.name(link)))
    }

    /// What all of its subjects start with.
    pub fn prefix(self, link: &Link) -> String {
        match self {
            Self::Bodies => format!("$O.{}", self.name(link)),
            // It lies outside the events' prefix, so that no consumer of events gets letters.
            Self::DeadLetters => format!("{}_dead", link.config.side_prefix()),
            Self::Destinations | Self::Forgotten | Self::Sources => {
                format!("$KV.{}", self.name(link))
            }
        }
    }

    /// Where a key of this bucket is written. In another domain, that is through the domain's API.
    pub(super) fn key_subject(self, link: &Link, key: &str) -> String {
        let subject = format!("{}.{key}", self.prefix(link));
        match link.config.domain {
            Some(_) => link.api_subject(&subject),
            None => subject,
        }
    }

    /// How long it must keep messages beside a stream that keeps them for `events`. Zero is for
    /// ever.
    pub fn needed_age(self, events: Duration) -> Duration {
        match self {
            Self::Destinations | Self::Sources => Duration::ZERO,
            Self::Bodies | Self::DeadLetters | Self::Forgotten => events,
        }
    }

    /// Its config beside an events' stream with the config `events`.
    fn config(self, link: &Link, events: &Config) -> Config {
        let asked = events_config(link);
        let max_age = match self.needed_age(events.max_age) {
            Duration::ZERO => Duration::ZERO,
            needed => needed.max(asked.max_age),
        };
        let prefix = self.prefix(link);
        let common = Config {
            name: self.stream(link).name().into(),
            subjects: vec![format!("{prefix}.>")],
            max_age,
            num_replicas: events.num_replicas.max(asked.num_replicas),
            storage: events.storage,
            ..asked
        };
        match self {
            Self::DeadLetters => common,
            Self::Bodies => Config {
                subjects: vec![format!("{prefix}.C.>"), format!("{prefix}.M.>")],
                // A body must outlive its event, and the dead letter that the event may become on
                // its last day.
                max_age: match max_age {
                    Duration::ZERO => max_age,
                    _ => events.max_age + max_age + TRANSFER_TIMEOUT,
                },
                allow_rollup: true,
                allow_direct: true,
                ..common
            },
            Self::Destinations | Self::Forgotten | Self::Sources => Config {
                max_messages_per_subject: 1,
                max_bytes: common.max_bytes.min(MAX_KV_BYTES),
                allow_rollup: true,
                deny_delete: true,
                ..common
            },
        }
    }

    /// It takes one in this many of the bytes that the account has left, so that the others fit
    /// too.
    fn share(self) -> u64 {
        match self {
            Self::Bodies => 2,
            Self::DeadLetters => 4,
            Self::Destinations | Self::Forgotten | Self::Sources => 16,
        }
    }

    pub async fn ensure(self, link: &Link) -> NatsResult<StreamInfo> {
        let stream = self.stream(link);
        if let Some(info) = stream.info().await? {
            return Ok(info);
        }
        let events = Stream::events(link).info().await?;
        let events = events.map_or_else(|| events_config(link), |info| info.config);
        let wanted = self.config(link, &events);
        let refusal = match create(&stream, wanted.clone()).await {
            Err(error) if is_about_size(&error) => error,
            result => return result,
        };
        let info = self.create_to_fit(&stream, wanted).await?;
        tracing::warn!(
            stream = stream.name(),
            max_bytes = info.config.max_bytes,
            cause = %refusal,
            "the stream was created with another size limit than nats.max_bytes; -1 is none"
        );
        Ok(info)
    }

    /// The server reserves a size limit in full. So the limit is left off, or if the account
    /// demands one, it is lowered until it fits.
    async fn create_to_fit(self, stream: &Stream, wanted: Config) -> NatsResult<StreamInfo> {
        let sized = |max_bytes| Config {
            max_bytes,
            ..wanted.clone()
        };
        match create(stream, sized(UNLIMITED)).await {
            Err(error) if is_about_size(&error) => {}
            result => return result,
        }
        let account = Account::read(stream.link()).await.ok();
        let tier = account
            .as_ref()
            .and_then(|one| one.tier(wanted.num_replicas));
        let room = tier.and_then(|tier| tier.space(wanted.storage).unreserved);
        let mut max_bytes = (room.unwrap_or(ASSUMED_ROOM) / self.share()).cast_signed();
        if wanted.max_bytes > 0 {
            max_bytes = max_bytes.min(wanted.max_bytes);
        }
        loop {
            match create(stream, sized(max_bytes.max(MIN_SIDE_BYTES))).await {
                Err(error) if is_about_size(&error) && max_bytes > MIN_SIDE_BYTES => max_bytes /= 2,
                result => return result,
            }
        }
    }
}

fn is_about_size(error: &NatsError) -> bool {
    const CODES: [u64; 7] = [
        code::ACCOUNT_FULL,
        code::NO_PLACEMENT,
        code::SERVER_FULL,
        code::NO_MEMORY,
        code::NO_STORAGE,
        code::MAX_BYTES_REQUIRED,
        code::MAX_STREAM_BYTES,
    ];
    error.code().is_some_and(|code| CODES.contains(&code))
}

/// What the `nats` settings ask of a new stream for the events.
pub fn events_config(link: &Link) -> Config {
    let settings = &link.config;
    Config {
        name: link.stream_name().into(),
        subjects: vec![link.all_subjects()],
        // The default would acknowledge an event and evict an unread one for it.
        discard: DiscardPolicy::New,
        max_age: settings.retention,
        max_bytes: settings.max_bytes.map_or(UNLIMITED, |size| size.0 as i64),
        num_replicas: settings.replicas.get() as usize,
        duplicate_window: settings.duplicate_window.min(settings.retention),
        ..Config::default()
    }
}

pub async fn ensure_events_stream(link: &Link) -> NatsResult<StreamInfo> {
    let stream = Stream::events(link);
    match stream.info().await? {
        Some(info) => Ok(info),
        None => create(&stream, events_config(link)).await,
    }
}

async fn create(stream: &Stream, mut config: Config) -> NatsResult<StreamInfo> {
    let request = format!("STREAM.CREATE.{}", stream.name());
    let mut reply = stream.link().api::<Json>(&request, &config).await;
    if let Err(NatsError::Refused { refusal, .. }) = &reply
        && refusal.code == code::INVALID_CONFIG
        && refusal.description.contains("duplicates window")
    {
        // The server then takes the longest window that it allows.
        config.duplicate_window = Duration::ZERO;
        reply = stream.link().api(&request, &config).await;
    }
    let info = StreamInfo::read(&reply?)?;
    tracing::info!(stream = stream.name(), "created the stream");
    Ok(info)
}
