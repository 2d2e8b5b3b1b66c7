//! A definition with the values of one source's settings.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use super::Definition;
use crate::config::{Secret, Slot};

/// It has no keys, so no request passes its `verify`.
#[derive(Clone)]
pub struct Configured {
    /// Shared with other sources.
    pub(super) definition: Arc<Definition>,
    /// By slot.
    pub(super) values: Arc<[Secret]>,
}

impl Configured {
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
