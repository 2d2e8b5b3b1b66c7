//! Finding out how many kept requests would pass now. Admitting them stays the operator's choice.

use super::Reviewer;
use crate::refusals::{Refusals, Selection};

pub struct Recheck {
    /// The next is the last.
    left: Vec<u64>,
}

impl Recheck {
    pub fn of_all(refusals: &Refusals) -> Self {
        Self {
            left: refusals.numbers(&Selection::default()),
        }
    }

    pub fn of_source(refusals: &Refusals, source: String) -> Self {
        let selection = Selection {
            source: Some(source),
            ..Selection::default()
        };
        Self {
            left: refusals.numbers(&selection),
        }
    }

    pub fn is_over(&self) -> bool {
        self.left.is_empty()
    }

    /// Looks at one request, and after the last one logs the result.
    pub async fn step(&mut self, reviewer: &Reviewer) {
        if let Some(number) = self.left.pop() {
            let _ = reviewer.trial(number).await;
        }
        if !self.is_over() {
            return;
        }
        let totals = reviewer.refusals.totals();
        let (passing, kept) = (totals.passing, totals.requests);
        if passing == 0 {
            tracing::info!(passing, kept, "no kept request would pass now");
        } else {
            tracing::warn!(
                passing,
                kept,
                "kept requests would now pass; `hookweir refusals admit` publishes them"
            );
        }
    }
}
