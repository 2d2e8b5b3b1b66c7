//! Mistakes in files, each with its place.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

/// With more names than this, a message that lists them all is no help.
const MAX_LISTED_NAMES: usize = 24;
/// Stands for a key that is no text, and so could be meant as any.
pub(super) const UNREADABLE_KEY: &str = "";

/// A place in a file.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct At {
    pub file: Arc<str>,
    /// Counted from 1. It is 0 for the file as a whole.
    pub line: usize,
}

impl At {
    pub fn file(name: &str) -> Self {
        Self {
            file: name.into(),
            line: 0,
        }
    }
}

impl fmt::Display for At {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => write!(f, "{}", self.file),
            line => write!(f, "{}:{line}", self.file),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Problem {
    at: At,
    message: String,
}

#[derive(Clone, Debug, Default)]
pub struct Problems {
    reported: Vec<Problem>,
    /// The keys that are mistyped or have a faulty value, each with the place of its map.
    faulty_keys: BTreeSet<(At, String)>,
    /// How many problems only followed from those, and are not shown.
    consequences: usize,
}

impl Problems {
    pub fn note(&mut self, at: &At, message: impl Into<String>) {
        self.reported.push(Problem {
            at: at.clone(),
            message: message.into(),
        });
    }

    /// Notes that a problem has been reported about `key` of the map at `at`.
    pub fn mark_faulty(&mut self, at: &At, key: &str) {
        self.faulty_keys.insert((at.clone(), key.into()));
    }

    pub fn is_faulty(&self, at: &At, key: &str) -> bool {
        let is_marked = |key: &str| self.faulty_keys.contains(&(at.clone(), key.into()));
        is_marked(key) || is_marked(UNREADABLE_KEY)
    }

    /// Notes that the map at `at` lacks `key`. That is no news if the key is there and faulty.
    pub fn note_missing(&mut self, at: &At, key: &str, message: impl Into<String>) {
        if self.is_faulty(at, key) {
            self.consequences += 1;
        } else {
            self.note(at, message);
        }
    }

    /// Counts repeats too, so that a caller can tell whether a step added any.
    pub fn count(&self) -> usize {
        self.reported.len() + self.consequences
    }

    /// Ordered by place. A part that was read twice is reported once.
    pub fn sorted(&self) -> impl Iterator<Item = (&At, &str)> {
        let problems: BTreeSet<_> = self.reported.iter().collect();
        problems
            .into_iter()
            .map(|one| (&one.at, one.message.as_str()))
    }

    /// One line for each problem.
    pub fn lines(&self) -> Vec<String> {
        let lines = self
            .sorted()
            .map(|(at, message)| format!("{at}: {message}"));
        lines.collect()
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.lines().join("\n"))
    }
}

impl std::error::Error for Problems {}

/// The fix for a word that is not among `known`.
pub fn did_you_mean<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    if let Some(name) = meant(word, &known) {
        format!("did you mean `{name}`?")
    } else if known.is_empty() {
        "none is defined".into()
    } else if known.len() > MAX_LISTED_NAMES {
        "no name is close to it".into()
    } else {
        format!("use one of: {}", known.join(", "))
    }
}

/// The name that `word` is a slip for, or adds a word to, as `webhook_secret` and `secret_file` do.
pub fn meant<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word = word.to_lowercase();
    let distance_to = |name: &str| strsim::damerau_levenshtein(&word, &name.to_lowercase());
    let (distance, nearest) = known.iter().map(|name| (distance_to(name), *name)).min()?;
    if distance <= 1 + word.len() / 4 {
        return Some(nearest);
    }
    let (start, end) = word.rsplit_once(['_', '-'])?;
    known
        .iter()
        .copied()
        .find(|name| [start, end].contains(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn problems_are_listed_once_and_by_line() {
        let mut problems = Problems::default();
        for line in [10, 9, 0, 10] {
            problems.note(
                &At {
                    line,
                    ..At::file("f")
                },
                "wrong",
            );
        }
        assert_eq!(problems.count(), 4);
        assert_eq!(problems.lines(), ["f: wrong", "f:9: wrong", "f:10: wrong"]);
    }

    #[test]
    fn a_near_name_is_suggested_and_otherwise_a_short_list() {
        assert_eq!(
            did_you_mean("SECERT", ["path", "secret"]),
            "did you mean `secret`?"
        );
        assert_eq!(
            did_you_mean("x", ["path", "secret"]),
            "use one of: path, secret"
        );
        assert_eq!(did_you_mean("x", ["path"; 25]), "no name is close to it");
        assert_eq!(did_you_mean("x", []), "none is defined");
    }
}
