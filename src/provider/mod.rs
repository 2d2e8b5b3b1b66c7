//! The provider language. Verifying does no I/O: the request, the time and fetched keys are passed in.

mod catalog;
mod check;
mod condition;
mod coverage;
mod definition;
mod field;
mod jwt;
mod keys;
mod location;
mod mac;
mod pipe;
mod public_key;
mod reply;
mod request;
mod scope;
mod sign;
mod signature;
mod template;
mod time;
mod verify;

pub use catalog::Catalog;
pub use condition::Condition;
pub use coverage::Summary;
pub use definition::Definition;
pub use field::Field;
pub use keys::Encoding;
pub use location::Location;
pub use public_key::PublicKey;
pub use reply::Response;
pub use request::{Request, edit_form};
pub use scope::Scope;
pub use sign::Draft;
pub use template::Template;
pub use verify::{Context, Examined, Failure, Item, KeySets, Provider, Verified};
