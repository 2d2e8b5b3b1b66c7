//! The surroundings of the shipped code.

pub mod bodies;
pub mod disk;
mod file;
pub mod log;
pub mod power;
pub mod store;
pub mod stream;
