//! From YAML text to typed values.

pub mod from_yaml;
pub mod node;
pub mod problem;
pub mod reader;
pub mod section;
pub mod values;
