//! A definition with the values of one source's settings.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use super::Definition;
use crate::config::{Node, Reader, Secret, Slot};

/// It has no keys, so no request passes its `verify`.
#[derive(Clone)]
pub struct Configured {
    /// Shared with other sources.
    pub(super) definition: Arc<Definition>,
    /// By slot.
    pub(super) values: Arc<[Secret]>,
}

impl Configured {
    /// For reading the fields of an event whose provider is not known.
    pub fn plain() -> Option<Self> {
        let mut reader = Reader::default();
        let node = Node::parse(
            "",
            "verify: { algorithm: connection }",
            false,
            &mut reader.problems,
        )?;
        Definition::compile(&node, None, &mut reader)
    }

    pub fn setting(&self, slot: Slot) -> Option<&Secret> {
        self.values.get(slot.index?)
    }

    /// This copies the definition, if it is shared.
    pub(in crate::provider) fn set_tolerance(&mut self, tolerance: Option<Duration>) {
        Arc::make_mut(&mut self.definition).set_tolerance(tolerance);
    }
}

impl Deref for Configured {
    type Target = Definition;

    fn deref(&self) -> &Definition {
        &self.definition
    }
}
