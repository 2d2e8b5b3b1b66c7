//! The sources that were made through the API, as this node serves them.
//!
//! One change touches one row, under a lock that requests take only to read. So a request sees
//! either version of its source, and never neither.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

use parking_lot::RwLock;

use super::router::Router;
use super::{Route, Source};
use crate::event::Micros;

#[derive(Default)]
pub struct SourceTable(RwLock<Rows>);

#[derive(Clone, Default)]
pub struct Row {
    pub created: Micros,
    pub updated: Micros,
    /// With an `error`, this is the one that compiled before, if the definition is still the same.
    pub source: Option<Arc<Source>>,
    /// Why the stored definition cannot be opened or compiled.
    pub error: Option<String>,
    pub key: KeyState,
}

/// Which of this node's keys opens a source.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum KeyState {
    /// Also for one that is damaged, which no key can help.
    #[default]
    First,
    Old,
    Lacking,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub all: usize,
    pub failing: usize,
    pub under_old_keys: usize,
    pub lacking_keys: usize,
    unserved: usize,
}

#[derive(Default)]
struct Rows {
    by_name: BTreeMap<String, Row>,
    /// Two nodes may give a route away at the same moment. The claim of the oldest source comes
    /// first, so all nodes agree on its owner.
    router: Router<Vec<Claim>>,
    failing: BTreeSet<String>,
    totals: Totals,
    /// Whether the bucket, or a whole copy of it, has been read.
    is_known: bool,
}

struct Claim {
    created: Micros,
    source: Arc<Source>,
}

impl SourceTable {
    pub fn route(&self, path: &str) -> Option<Arc<Source>> {
        owner(self.0.read().router.find(path))
    }

    pub fn owner_of(&self, route: &Route) -> Option<Arc<Source>> {
        owner(self.0.read().router.owner_of(route))
    }

    pub fn row(&self, name: &str) -> Option<Row> {
        self.0.read().by_name.get(name).cloned()
    }

    pub fn source(&self, name: &str) -> Option<Arc<Source>> {
        self.0.read().by_name.get(name)?.source.clone()
    }

    pub fn sources(&self) -> Vec<Arc<Source>> {
        let rows = self.0.read();
        let sources = rows.by_name.values().map(|row| row.source.clone());
        sources.flatten().collect()
    }

    /// Up to `limit` wanted rows whose names start with `prefix` and come after `after`, by name.
    pub fn page(
        &self,
        prefix: &str,
        after: &str,
        is_wanted: impl Fn(&Row) -> bool,
        limit: usize,
    ) -> Vec<(String, Row)> {
        let start = if after < prefix {
            Bound::Included(prefix)
        } else {
            Bound::Excluded(after)
        };
        let rows = self.0.read();
        rows.by_name
            .range::<str, _>((start, Bound::Unbounded))
            .take_while(|(name, _)| name.starts_with(prefix))
            .filter(|(_, row)| is_wanted(row))
            .take(limit)
            .map(|(name, row)| (name.clone(), row.clone()))
            .collect()
    }

    pub fn totals(&self) -> Totals {
        self.0.read().totals
    }

    /// The name and the error of one that has an error.
    pub fn first_failing(&self) -> Option<(String, String)> {
        let rows = self.0.read();
        let name = rows.failing.first()?;
        Some((name.clone(), rows.by_name.get(name)?.error.clone()?))
    }

    /// Whether a path that has no owner here is sure to be no source's.
    pub fn has_every_route(&self) -> bool {
        let rows = self.0.read();
        rows.is_known && rows.totals.unserved == 0
    }

    pub fn mark_known(&self) {
        self.0.write().is_known = true;
    }

    /// Adds, replaces or with `None` removes a row.
    pub fn set(&self, name: &str, row: Option<Row>) {
        let mut rows = self.0.write();
        if let Some(old) = rows.by_name.remove(name) {
            rows.withdraw(name, &old);
        }
        if let Some(row) = row {
            rows.enter(name, &row);
            rows.by_name.insert(name.into(), row);
        }
    }

    pub fn clear(&self) {
        *self.0.write() = Rows::default();
    }
}

fn owner(claims: Option<&Vec<Claim>>) -> Option<Arc<Source>> {
    Some(claims?.first()?.source.clone())
}

impl Rows {
    fn enter(&mut self, name: &str, row: &Row) {
        self.totals.count(row, 1);
        if row.error.is_some() {
            self.failing.insert(name.into());
        }
        let Some(source) = &row.source else { return };
        for route in &source.routes {
            let mut claims = self.router.remove(route).unwrap_or_default();
            claims.reserve_exact(1);
            claims.push(Claim {
                created: row.created,
                source: source.clone(),
            });
            claims.sort_by(|a, b| (a.created, &a.source.name).cmp(&(b.created, &b.source.name)));
            self.router.add(route, claims);
        }
    }

    fn withdraw(&mut self, name: &str, row: &Row) {
        self.totals.count(row, -1);
        self.failing.remove(name);
        for route in row.source.iter().flat_map(|source| &source.routes) {
            let mut claims = self.router.remove(route).unwrap_or_default();
            claims.retain(|claim| claim.source.name != name);
            if !claims.is_empty() {
                self.router.add(route, claims);
            }
        }
    }
}

impl Totals {
    fn count(&mut self, row: &Row, step: isize) {
        for (total, counts) in [
            (&mut self.all, true),
            (&mut self.failing, row.error.is_some()),
            (&mut self.under_old_keys, row.key == KeyState::Old),
            (&mut self.lacking_keys, row.key == KeyState::Lacking),
            (&mut self.unserved, row.source.is_none()),
        ] {
            if counts {
                *total = total.saturating_add_signed(step);
            }
        }
    }
}
