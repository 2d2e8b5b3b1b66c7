//! Header maps made from earlier ones.
//!
//! A provider sends the same names each time and mostly the same values, and the client library's
//! map is several times cheaper to copy than to fill.

use async_nats::{HeaderMap, HeaderName};

use super::message;
use crate::event::Headers;

const CAPACITY: usize = 8;

struct Cached {
    lines: Headers,
    map: HeaderMap,
}

/// The last map made for each list of names, oldest first.
#[derive(Default)]
pub struct HeaderCache(Vec<Cached>);

impl HeaderCache {
    /// Gives the same as [`message::map_of`].
    pub fn map_of(&mut self, lines: Headers) -> HeaderMap {
        for cached in self.0.iter_mut().rev() {
            if let Some(changes) = changes(&cached.lines, &lines) {
                for (name, value) in changes {
                    cached.map.insert(name, value);
                }
                cached.lines = lines;
                return cached.map.clone();
            }
        }
        let map = message::map_of(&lines);
        // One value of a repeated name could not be replaced alone.
        let has_repeated_name = map.len() != lines.iter().count();
        if !has_repeated_name {
            if self.0.len() == CAPACITY {
                self.0.remove(0);
            }
            self.0.push(Cached {
                lines,
                map: map.clone(),
            });
        }
        map
    }
}

/// The lines of `new` that differ from `old`. `None` unless both have the same names in the same
/// order.
fn changes<'a>(old: &Headers, new: &'a Headers) -> Option<Vec<(HeaderName, &'a str)>> {
    let mut old = old.iter();
    let mut changes = Vec::new();
    for (name, value) in new.iter() {
        let (_, old_value) = old.next().filter(|(old_name, _)| *old_name == name)?;
        if value != old_value {
            changes.push((name.parse().ok()?, value));
        }
    }
    old.next().is_none().then_some(changes)
}
