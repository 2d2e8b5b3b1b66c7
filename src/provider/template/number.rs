//! Numbers as conditions compare them.

use std::cmp::Ordering;

use crate::config::{FromYaml, Node, Reader};

#[derive(Clone, Copy)]
pub struct Number {
    /// Whole numbers are compared exactly, since a 64-bit ID does not fit a float.
    whole: Option<i128>,
    approximate: f64,
}

impl Number {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?.trim();
        let approximate = text.parse::<f64>().ok()?;
        approximate.is_finite().then(|| Self {
            whole: text.parse().ok(),
            approximate,
        })
    }

    pub fn compare(self, other: Self) -> Option<Ordering> {
        match (self.whole, other.whole) {
            (Some(own), Some(other)) => Some(own.cmp(&other)),
            _ => self.approximate.partial_cmp(&other.approximate),
        }
    }
}

impl FromYaml for Number {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| {
            Self::parse(text.as_bytes())
                .ok_or_else(|| format!("`{}` is not a number", text.escape_debug()))
        })
    }
}
