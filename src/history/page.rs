//! The part of a stream that is asked for, and the answer.

use std::cmp::Reverse;

use crate::event::Micros;
use crate::nats::Stored;

#[derive(Clone, Copy, Default)]
pub struct Window {
    /// Only sequences below this one.
    pub before: Option<u64>,
    /// Only events received at this time or later.
    pub since: Option<Micros>,
    /// Only events received before this time.
    pub until: Option<Micros>,
    pub limit: usize,
}

impl Window {
    pub fn holds(&self, message: &Stored) -> bool {
        if self.before.is_some_and(|before| message.sequence >= before) {
            return false;
        }
        match message.received() {
            Some(time) => {
                self.since.is_none_or(|since| time >= since)
                    && self.until.is_none_or(|until| time < until)
            }
            None => self.since.is_none() && self.until.is_none(),
        }
    }
}

/// Messages without their bodies, newest first.
#[derive(Default)]
pub struct Page {
    pub messages: Vec<Stored>,
    /// The `before` of the next page, if there may be one.
    pub next: Option<u64>,
}

impl Page {
    /// Sorts, and cuts to what is complete: nothing below `next`, and no more than `limit`.
    pub fn new(mut messages: Vec<Stored>, mut next: Option<u64>, limit: usize) -> Self {
        messages.retain(|message| message.sequence >= next.unwrap_or(0));
        messages.sort_unstable_by_key(|message| Reverse(message.sequence));
        messages.dedup_by_key(|message| message.sequence);
        if messages.len() > limit {
            messages.truncate(limit);
            next = messages.last().map(|message| message.sequence);
        }
        Self { messages, next }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page(sequences: &[u64], next: Option<u64>, limit: usize) -> Page {
        let message = |&sequence| Stored {
            sequence,
            ..Stored::default()
        };
        Page::new(sequences.iter().map(message).collect(), next, limit)
    }

    fn sequences(page: &Page) -> Vec<u64> {
        page.messages.iter().map(|one| one.sequence).collect()
    }

    #[test]
    fn a_full_page_goes_on_below_its_oldest_message() {
        let page = page(&[3, 9, 5, 9, 7], None, 3);
        assert_eq!(sequences(&page), [9, 7, 5]);
        assert_eq!(page.next, Some(5));
    }

    #[test]
    fn messages_below_the_end_of_the_search_wait_for_the_next_page() {
        let page = page(&[3, 9, 5], Some(5), 10);
        assert_eq!(sequences(&page), [9, 5]);
        assert_eq!(page.next, Some(5));
    }
}
