//! The settings, and the machinery that reads them from YAML.
//!
//! Reading never stops at the first mistake: each is noted with its file, its line and a fix.

mod destination;
mod dev_secrets;
mod env_file;
mod files;
mod login;
mod nats;
mod remote;
mod sealing;
mod secret;
mod settings;
mod stand_ins;
mod values;
mod yaml;

pub use destination::{DestinationSpec, SignAs, check_subject};
pub use dev_secrets::{DevSecrets, random_hex};
pub use files::{Fingerprint, decode_text, fingerprint, read_text};
pub use login::Login;
pub use nats::Nats;
pub use remote::{Mistakes, read_remote};
pub use sealing::{Owner, SealError, Sealed, SecretsKeys};
pub use secret::{Secret, SecretRef, decode_base64_key};
pub use settings::{Dedupe, Journal, Keeping, Settings, Tls};
pub use values::{Count, LocalAddress, Name, Network, PublicUrl, Rate, Size, parse_http_url};
pub use yaml::{
    At, Definitions, Fields, FromYaml, Located, Many, Node, OrNone, Problems, Reader, SettingValue,
    SettingValues, Slot, Table, Value, did_you_mean, json_schema, meant,
};

#[cfg(test)]
pub(crate) use yaml::testing;
pub(crate) use yaml::{keywords, section};
