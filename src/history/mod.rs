//! Queries over a stream, answered in pages with the newest message first.
//!
//! History keeps no store of its own, so it works from any node.

mod page;
mod query;
mod search;
mod times;
mod watch;

pub use page::{Page, Window};
pub use query::{Known, Query};
pub use search::page;
pub use watch::watch;
