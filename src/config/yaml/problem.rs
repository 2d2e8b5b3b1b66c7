//! Mistakes in files, each with its place.

use std::fmt;
use std::sync::Arc;

#[derive(Clone, Debug, Default, Eq, PartialOrd, Ord, PartialEq)]
pub struct At {
    pub file: Arc<str>,
    /// 0 for the file as a whole.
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

#[derive(Clone, Debug, Default)]
pub struct Problems(Vec<(At, String)>);

impl Problems {
    /// Gives `None`, so that a reader can note its reason and give up in one expression.
    pub fn add<T>(&mut self, at: &At, message: impl Into<String>) -> Option<T> {
        self.0.push((at.clone(), message.into()));
        None
    }

    pub fn note(&mut self, at: &At, message: impl Into<String>) {
        self.add::<()>(at, message);
    }

    /// Counts repeats too, so a reader can tell whether a part added any.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn lines(&self) -> Vec<String> {
        let mut all: Vec<&(At, String)> = self.0.iter().collect();
        all.sort();
        all.dedup();
        all.into_iter()
            .map(|(at, message)| match at.line {
                0 => format!("{}: {message}", at.file),
                line => format!("{}:{line}: {message}", at.file),
            })
            .collect()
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
    let known: Vec<&str> = known.into_iter().collect();
    let word = word.to_lowercase();
    let nearest = known
        .iter()
        .map(|name| {
            (
                strsim::damerau_levenshtein(&word, &name.to_lowercase()),
                name,
            )
        })
        .min();
    match nearest {
        Some((distance, name)) if distance <= 1 + word.len() / 4 => {
            format!("did you mean `{name}`?")
        }
        None => "none is defined".into(),
        _ if known.len() > 24 => "no name is close to it".into(),
        _ => format!("use one of: {}", known.join(", ")),
    }
}
