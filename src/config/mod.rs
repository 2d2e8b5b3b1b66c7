//! YAML to checked settings. Reading never stops at the first mistake: each is noted with its file, line and fix.

mod destination;
mod files;
mod login;
mod secret;
mod settings;
mod yaml;

pub use destination::{Destination, DestinationSpec, Retry};
pub use files::{Fingerprint, decode_text, fingerprint, read_text};
pub use login::Login;
pub use secret::{DevSecrets, Secret, SecretRef, random_hex};
pub use settings::{Dedupe, Journal, Nats, Settings, Tls};
pub use yaml::from_yaml::{Definitions, FromYaml, Located, Many, Table, json_schema};
pub use yaml::node::{Node, Value};
pub use yaml::problem::{At, Problems, did_you_mean};
pub use yaml::reader::Reader;
pub use yaml::section::Fields;
pub use yaml::values::{Count, Name, Network, OrNone, PublicUrl, Size};

pub(crate) use yaml::section::{keywords, section};
