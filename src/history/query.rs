//! Finding events by source, type and ID.

use std::collections::BTreeSet;

use super::search::search;
use super::{Page, Window};
use crate::dedupe::Timeline;
use crate::event::{SECOND, now, subject_type, ttl_seconds, type_matches};
use crate::nats::cursor::Content;
use crate::nats::message::INVALID;
use crate::nats::{Link, NatsResult, Stored, Stream};

#[derive(Default)]
pub struct Query {
    /// Must be a name that can stand in a subject.
    pub source: Option<String>,
    /// A pattern in which `*` is any text.
    pub kind: Option<String>,
    pub id: Option<String>,
    pub window: Window,
}

/// What this node's index knows, which spares a search by ID or time from reading the stream.
pub struct KnownIds<'a> {
    /// The sequences of the messages with this source and ID.
    pub sequences: &'a dyn Fn(&str, &str) -> Vec<u64>,
    /// For how many seconds the IDs of this source are remembered.
    pub ttl: &'a dyn Fn(&str) -> u32,
    pub timeline: Timeline,
}

impl Query {
    pub async fn run(&self, link: &Link, known: &KnownIds<'_>) -> NatsResult<Page> {
        let stream = Stream::events(link);
        if let Some(id) = &self.id
            && let Some(page) = self.look_up(&stream, id, known).await?
        {
            return Ok(page);
        }
        let filters = self.filters(&stream).await?;
        search(
            &stream,
            &filters,
            self.window,
            &known.timeline,
            &|message| self.wants(message),
        )
        .await
    }

    fn wants(&self, message: &Stored) -> bool {
        let has =
            |name, wanted: &Option<String>| wanted.is_none() || message.attribute(name) == *wanted;
        let fits =
            |pattern: &String| type_matches(pattern, message.attribute("ce-type").as_deref());
        has("ce-source", &self.source)
            && has("ce-id", &self.id)
            && self.kind.as_ref().is_none_or(fits)
    }

    async fn filters(&self, stream: &Stream) -> NatsResult<Vec<String>> {
        let link = stream.link();
        if self.source.is_none() && self.kind.is_none() {
            return Ok(vec![link.all_subjects()]);
        }
        let prefix = &link.config.subject_prefix;
        let subject = self.narrowest_subject();
        let mut filters = vec![format!("{prefix}.{subject}")];
        let invalid = format!("{prefix}.{INVALID}.{subject}");
        if !stream.subjects(&invalid).await?.is_empty() {
            filters.push(invalid);
        }
        Ok(filters)
    }

    /// What follows the prefix in the narrowest subject that holds all that is wanted.
    fn narrowest_subject(&self) -> String {
        let source = self.source.as_deref().unwrap_or("*");
        let pattern = self.kind.as_deref().unwrap_or("*");
        let Some((start, _)) = pattern.split_once('*') else {
            return format!("{source}.{}", subject_type(Some(pattern)));
        };
        match start.rsplit_once(['.', '/', ':']) {
            Some((whole_words, _)) => format!("{source}.{}.>", subject_type(Some(whole_words))),
            None => format!("{source}.>"),
        }
    }

    /// `None` if the index cannot settle it, because the stream keeps events longer than their IDs
    /// are remembered.
    async fn look_up(
        &self,
        stream: &Stream,
        id: &str,
        known: &KnownIds<'_>,
    ) -> NatsResult<Option<Page>> {
        let sources = self.sources(stream).await?;
        let mut messages = Vec::new();
        for source in &sources {
            for sequence in (known.sequences)(source, id) {
                if let Some(message) = stream.message(sequence, Content::Headers).await?
                    && self.window.holds(&message)
                    && self.wants(&message)
                {
                    messages.push(message);
                }
            }
        }
        if messages.is_empty()
            && let Some(info) = stream.info().await?
        {
            let oldest_age = now() / SECOND - info.state.first_timestamp.unix_timestamp();
            let max_age = match ttl_seconds(info.config.max_age) {
                0 => u32::MAX,
                seconds => seconds,
            };
            let may_be_unknown = |source: &String| {
                let ttl = (known.ttl)(source);
                ttl < max_age && i64::from(ttl) <= oldest_age
            };
            if sources.iter().any(may_be_unknown) {
                return Ok(None);
            }
        }
        Ok(Some(Page::new(messages, None, self.window.limit)))
    }

    /// They come from the stream, which may have events of sources that this node's config lacks.
    async fn sources(&self, stream: &Stream) -> NatsResult<BTreeSet<String>> {
        if let Some(source) = &self.source {
            return Ok([source.clone()].into());
        }
        let link = stream.link();
        let subjects = stream.subjects(&link.all_subjects()).await?;
        Ok(subjects
            .keys()
            .filter_map(|subject| source_of(&link.config.subject_prefix, subject))
            .map(str::to_owned)
            .collect())
    }
}

fn source_of<'a>(prefix: &str, subject: &'a str) -> Option<&'a str> {
    let mut words = subject.strip_prefix(prefix)?.split('.').skip(1);
    words.find(|word| *word != INVALID)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_server_filters_by_the_whole_words_before_a_wildcard() {
        let cases = [
            (Some("shop"), None, "shop.>"),
            (None, Some("invoice.paid"), "*.invoice.paid"),
            (Some("shop"), Some("orders/*"), "shop.orders.>"),
            (Some("shop"), Some("invoice.pa*"), "shop.invoice.>"),
            (Some("shop"), Some("inv*.paid"), "shop.>"),
        ];
        for (source, kind, subject) in cases {
            let query = Query {
                source: source.map(Into::into),
                kind: kind.map(Into::into),
                ..Query::default()
            };
            assert_eq!(query.narrowest_subject(), subject);
        }
    }

    #[test]
    fn the_source_is_the_first_word_after_the_prefix_that_is_not_invalid() {
        assert_eq!(source_of("a.b", "a.b.shop.push"), Some("shop"));
        assert_eq!(source_of("a.b", "a.b._invalid.shop.push"), Some("shop"));
        assert_eq!(source_of("a.b", "c.shop.push"), None);
    }
}
