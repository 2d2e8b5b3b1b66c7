//! The API's requests and replies. The OpenAPI document is generated from them, so their doc
//! comments are written for the API's users.
//!
//! A field that has no value is sent as null, never left out. That is what `required` on an
//! `Option` says.

mod consumers;
mod destinations;
mod events;
mod refusals;
mod rejected;
mod sources;
mod status;
mod values;

pub use consumers::*;
pub use destinations::*;
pub use events::*;
pub use refusals::*;
pub use rejected::*;
pub use sources::*;
pub use status::*;
pub use values::*;
