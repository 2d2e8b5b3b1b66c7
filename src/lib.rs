pub mod config;
pub mod event;
pub mod json;
pub mod outcome;
pub mod provider;
