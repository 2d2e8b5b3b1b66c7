//! YAML to checked settings. Reading never stops at the first mistake: each is noted with its file, line and fix.

mod destination;
mod files;
mod from_yaml;
mod login;
mod problem;
mod reader;
mod secret;
mod section;
mod settings;
mod values;
mod yaml;

pub use destination::{Destination, DestinationSpec, Retry};
pub use files::{Fingerprint, decode_text, fingerprint, read_text};
pub use from_yaml::{Definitions, FromYaml, Located, Many, Table, json_schema};
pub use login::Login;
pub use problem::{At, Problems, did_you_mean};
pub use reader::Reader;
pub use secret::{DevSecrets, Secret, SecretRef, random_hex};
pub use section::Fields;
pub use settings::{Dedupe, Journal, Nats, Settings, Tls};
pub use values::{Count, Name, Network, OrNone, PublicUrl, Size};
pub use yaml::{Node, Value};

pub(crate) use section::{keywords, section};
