//! Finding events by source, type, subject and ID.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::search::search;
use super::{Page, Window};
use crate::dedupe::Timeline;
use crate::event::{INVALID, SECOND, now, source_of, subject_type, ttl_seconds, type_matches};
use crate::nats::cursor::Content;
use crate::nats::{Link, NatsResult, Stored, Stream, subject_matches};
use crate::source::{Setup, Source};

/// The server filters by type where up to this many words stand between the source and the type.
const MAX_WORDS_BEFORE_TYPE: usize = 3;
/// A server lists no more subjects in one reply.
const MAX_LISTED_SUBJECTS: usize = 100_000;

#[derive(Default)]
pub struct Query {
    /// Must be a name that can stand in a subject.
    pub source: Option<String>,
    /// A pattern in which `*` is any text.
    pub kind: Option<String>,
    /// A valid NATS pattern.
    pub subject: Option<String>,
    pub id: Option<String>,
    pub window: Window,
}

/// What this node's index and config know, which spares a search from reading the stream.
pub struct Known<'a> {
    /// The sequences of the messages with this source and ID.
    pub sequences: &'a dyn Fn(&str, &str) -> Vec<u64>,
    pub setup: &'a Setup,
    pub timeline: Timeline,
}

impl Query {
    pub async fn run(&self, link: &Link, known: &Known<'_>) -> NatsResult<Page> {
        let stream = Stream::events(link);
        if let Some(id) = &self.id
            && let Some(page) = self.look_up(&stream, id, known).await?
        {
            return Ok(page);
        }
        let filters = self.filters(&stream, known.setup).await?;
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
            && self
                .subject
                .as_ref()
                .is_none_or(|own| subject_matches(own, &message.subject))
    }

    /// Subjects that together hold all that is wanted, and as little else as can be.
    async fn filters(&self, stream: &Stream, setup: &Setup) -> NatsResult<Vec<String>> {
        let link = stream.link();
        if let Some(subject) = &self.subject {
            return Ok(vec![subject.clone()]);
        }
        let source = self.source.as_deref().unwrap_or("*");
        let type_words = self.type_words().filter(|_| self.has_types_in_reach(setup));
        let endings = match type_words {
            // The stream says which of these there are, since a source's `subject` can change.
            Some(words) => (0..=MAX_WORDS_BEFORE_TYPE)
                .map(|count| format!("{source}.{}{words}", "*.".repeat(count)))
                .collect(),
            None if self.source.is_none() => return Ok(vec![link.all_subjects()]),
            None => vec![format!("{source}.>")],
        };

        let prefix = &link.config.subject_prefix;
        let invalid = format!("{prefix}.{INVALID}");
        let mut prefixes = vec![prefix];
        if stream.has_subject(&format!("{invalid}.{source}.>")).await? {
            prefixes.push(&invalid);
        }
        let mut filters = Vec::new();
        for prefix in prefixes {
            for ending in &endings {
                let filter = format!("{prefix}.{ending}");
                // The first is the usual one, and is read without asking.
                if filters.is_empty() || stream.has_subject(&filter).await? {
                    filters.push(filter);
                }
            }
        }
        Ok(filters)
    }

    /// The narrowest pattern that holds every wanted type. `None` if that is any.
    fn type_words(&self) -> Option<String> {
        let pattern = self.kind.as_deref()?;
        let Some((start, _)) = pattern.split_once('*') else {
            return Some(subject_type(Some(pattern)));
        };
        let (whole_words, _) = start.rsplit_once(['.', '/', ':'])?;
        Some(format!("{}.>", subject_type(Some(whole_words))))
    }

    /// Whether the subjects of the wanted sources end in the type, after few other words.
    fn has_types_in_reach(&self, setup: &Setup) -> bool {
        let is_in_reach = |source: Arc<Source>| {
            let before = source.words_before_type();
            before.is_some_and(|count| count <= MAX_WORDS_BEFORE_TYPE)
        };
        match &self.source {
            Some(name) => setup.source(name).is_some_and(is_in_reach),
            None => setup.all_sources().into_iter().all(is_in_reach),
        }
    }

    /// `None` if the index cannot settle it, because the stream keeps events longer than their IDs
    /// are remembered.
    async fn look_up(
        &self,
        stream: &Stream,
        id: &str,
        known: &Known<'_>,
    ) -> NatsResult<Option<Page>> {
        let sources = self.sources(stream, known.setup).await?;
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
                let ttl = known.setup.source(source).map_or(0, |source| source.ttl);
                ttl < max_age && i64::from(ttl) <= oldest_age
            };
            if sources.iter().any(may_be_unknown) {
                return Ok(None);
            }
        }
        Ok(Some(Page::new(messages, None, self.window.limit)))
    }

    /// They come from the stream, which may have events of sources that this node's config lacks.
    async fn sources(&self, stream: &Stream, setup: &Setup) -> NatsResult<BTreeSet<String>> {
        if let Some(source) = &self.source {
            return Ok([source.clone()].into());
        }
        let link = stream.link();
        let subjects = stream.subjects(&link.all_subjects()).await?;
        let mut sources: BTreeSet<_> = subjects
            .keys()
            .filter_map(|subject| source_of(&link.config.subject_prefix, subject))
            .map(str::to_owned)
            .collect();
        if subjects.len() >= MAX_LISTED_SUBJECTS {
            sources.extend(setup.all_sources().iter().map(|source| source.name.clone()));
        }
        Ok(sources)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_server_filters_by_the_whole_words_before_a_wildcard() {
        let cases = [
            (None, None),
            (Some("invoice.paid"), Some("invoice.paid")),
            (Some("orders/*"), Some("orders.>")),
            (Some("invoice.pa*"), Some("invoice.>")),
            (Some("inv*.paid"), None),
        ];
        for (kind, words) in cases {
            let query = Query {
                kind: kind.map(Into::into),
                ..Query::default()
            };
            assert_eq!(query.type_words().as_deref(), words);
        }
    }
}
