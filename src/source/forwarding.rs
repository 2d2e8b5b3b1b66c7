//! Whether a destination fits the sources whose events it names.

use std::sync::Arc;

use super::Source;
use crate::config::{At, Reader};
use crate::destination::{Destination, Signing};
use crate::event::source_of;
use crate::provider::{Impersonation, SignError};

/// The word in the place of a source's name, in each of `subjects`. It may be a wildcard.
pub fn named_sources<'a>(subjects: &'a [String], prefix: &'a str) -> impl Iterator<Item = &'a str> {
    subjects.iter().filter_map(move |subject| {
        if subject.starts_with(prefix) {
            source_of(prefix, subject)
        } else {
            Some(">")
        }
    })
}

/// Reports each source that `destination` is to sign as and cannot. One that it gets only through a
/// wildcard is a warning, since the others' events still pass.
pub fn check_signing(
    destination: &Destination,
    at: &At,
    prefix: &str,
    sources: &[Arc<Source>],
    reader: &mut Reader,
) {
    let Signing::Provider { secret, .. } = &destination.signing else {
        return;
    };
    let named: Vec<_> = named_sources(&destination.subjects, prefix).collect();
    let takes_all = named.is_empty() || named.iter().any(|name| matches!(*name, "*" | ">"));
    for source in sources {
        let is_named = named.contains(&source.name.as_str());
        if !is_named && !takes_all {
            continue;
        }
        let Err(error) = Impersonation::new(&source.provider.definition, Some(secret)) else {
            continue;
        };
        let fix = match error {
            SignError::WrongSecret(_) => "change `secret`, or leave the source out of `subjects`",
            _ => "leave it out of `subjects`, and forward it with `sign_as: standard-webhooks`",
        };
        let message = format!(
            "cannot sign as the source `{}`: {error}; {fix}",
            source.name
        );
        if is_named {
            reader.note(at, message);
        } else {
            reader.warn(at, message);
        }
    }
}
