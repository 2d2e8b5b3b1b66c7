//! YAML to checked settings. Reading never stops at the first mistake: each is noted with its file, line and fix.

mod destination;
mod files;
mod login;
mod problem;
mod read;
mod secret;
mod settings;
mod values;
mod yaml;

pub use destination::{Destination, DestinationSpec, Retry};
pub use files::{Fingerprint, decode_text, fingerprint, read_text};
pub use login::Login;
pub use problem::{At, Problems, did_you_mean};
pub use read::{Definitions, Fields, FromYaml, Located, Many, Reader, Table, json_schema};
pub use secret::{DevSecrets, Secret, SecretRef, random_hex};
pub use settings::{Dedupe, Journal, Nats, Settings, Tls};
pub use values::{Count, Name, Network, OrNone, PublicUrl, Size};
pub use yaml::{Node, Value};

pub(crate) use read::{keywords, section};
