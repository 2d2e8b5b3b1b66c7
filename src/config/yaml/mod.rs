//! From YAML text to typed values, for the config and for provider files alike.
//!
//! Text is parsed into a tree of [`Node`]s, which each type reads through [`FromYaml`]. Most types
//! get that from the [`section`] and [`keywords`] macros.
//!
//! Mistakes are collected in the [`Reader`] and not returned, so that one run reports them all:
//! - `None` means that a problem has been noted, and the caller need not add another.
//! - `Some` does not mean that all was well, since a faulty part gives way to its default. A load
//!   has succeeded only if the reader holds no problem at its end.

mod from_yaml;
mod node;
mod parser;
mod problem;
mod reader;
mod section;
#[cfg(test)]
pub mod testing;
mod variables;
mod wrappers;

pub use from_yaml::{Definitions, FromYaml, json_schema};
pub use node::{Node, Value};
pub use problem::{At, Problems, did_you_mean, meant};
pub use reader::{Reader, SettingValue, SettingValues, Slot};
pub use section::Fields;
pub(crate) use section::{keywords, section};
pub use variables::expand;
pub use wrappers::{Located, Many, OrNone, Table};
