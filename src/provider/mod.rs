//! The provider language. Verifying does no I/O: the request, the time and fetched keys are passed in.

mod catalog;
mod check;
mod definition;
mod keys;
mod request;
mod sign;
mod template;
mod verify;

pub use catalog::Catalog;
pub use check::coverage::Summary;
pub use check::location::Location;
pub use definition::Definition;
pub use definition::reply::Response;
pub use keys::Encoding;
pub use keys::public_key::PublicKey;
pub use request::{Request, edit_form};
pub use sign::Draft;
pub use template::Template;
pub use template::condition::Condition;
pub use template::field::Field;
pub use template::scope::Scope;
pub use verify::{Context, Examined, Failure, Item, KeySets, Provider, Verified};
