//! Header maps made from earlier ones. A provider sends the same names each time and mostly the same values, and
//! the client library's map is several times cheaper to copy than to fill.

use async_nats::{HeaderMap, HeaderName};

use super::message;
use crate::event::Headers;

const KEPT: usize = 8;

/// The last map made for each set of names, oldest first.
#[derive(Default)]
pub struct Stencils(Vec<(Headers, HeaderMap)>);

impl Stencils {
    /// The same as [`message::map_of`].
    pub fn map_of(&mut self, lines: Headers) -> HeaderMap {
        for (earlier, map) in self.0.iter_mut().rev() {
            if let Some(changes) = changes(earlier, &lines) {
                changes
                    .into_iter()
                    .for_each(|(name, value)| map.insert(name, value));
                *earlier = lines;
                return map.clone();
            }
        }
        let map = message::map_of(&lines);
        // One value of a repeated name could not be replaced alone.
        if map.len() == lines.iter().count() {
            self.0.drain(..self.0.len().saturating_sub(KEPT - 1));
            self.0.push((lines, map.clone()));
        }
        map
    }
}

/// The lines of `new` that differ from `old`. `None` unless both have the same names in the same order.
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
