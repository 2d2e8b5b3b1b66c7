//! Sources, and the providers that they can have.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};

use super::{Counts, Minutes, Name, Origin};

/// No secret and no setting is ever returned.
#[derive(Serialize, ToSchema)]
pub struct Source {
    pub name: Name,
    pub origin: Origin,
    /// Empty, like `path` and `url`, for one that this node cannot open or compile.
    pub provider: String,
    /// The path of the first route.
    pub path: String,
    /// Every route. A closing `/*` takes any subpath.
    pub paths: Vec<String>,
    /// From `public_url`, or else from the listener's address.
    pub url: String,
    /// How many secrets are valid. It is 2 during a rotation.
    pub secrets: usize,
    /// When it was last changed through the API, as RFC 3339.
    #[schema(required)]
    pub updated: Option<String>,
    /// Why this node cannot open or compile it, or which source takes its requests.
    #[schema(required)]
    pub error: Option<String>,
    /// Whether its refused requests are kept.
    pub keeps_refused: bool,
    /// Since this node started.
    pub counts: Counts,
    pub minutes: Minutes,
}

#[derive(Serialize, ToSchema)]
pub struct ApiSourceTotals {
    /// Whether `admin.secrets_key` is set.
    pub enabled: bool,
    pub count: usize,
    /// How many this node cannot open or compile.
    pub failing: usize,
    /// How many sources and destinations still need a key after the first in `admin.secrets_key`.
    pub under_old_keys: usize,
}

// Release 1 ignored any query here, so an unknown parameter is no mistake.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SourceQuery {
    /// Only names that start with this.
    pub prefix: Option<String>,
    /// Only sources from the API whose names come after this one: the `next` of the page before.
    pub after: Option<String>,
    /// With `true`, only sources from the API that cannot be opened or compiled.
    #[serde(default)]
    #[param(required = false)]
    pub failing: bool,
    /// How many from the API at most.
    #[param(minimum = 1, maximum = 1000, default = 50)]
    pub limit: Option<usize>,
}

/// The keys of an entry under `sources` in the config, as plain values. `hookweir schema config`
/// describes each. `client_ca` and `schemas` name files, and cannot be used.
#[derive(Serialize, ToSchema)]
#[schema(value_type = Object, examples(json!({ "provider": "NAME", "secret": "…" })))]
pub struct SourceKeys(pub Map<String, Value>);

#[derive(Serialize, ToSchema)]
pub struct SourceDetail {
    #[serde(flatten)]
    pub source: Source,
    /// The keys that it was given, but for those that may hold a secret: `secret`, `settings`,
    /// `provider`, `public_url` and `filters`. Null for a source of the config.
    #[schema(required)]
    pub keys: Option<SourceKeys>,
}

#[derive(Serialize, ToSchema)]
pub struct ChangedSource {
    #[serde(flatten)]
    pub source: Source,
    /// What `hookweir check` would warn of, such as an API key in place of the signing secret.
    pub warnings: Vec<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewSecret {
    #[schema(write_only)]
    secret: String,
}

#[derive(Serialize, ToSchema)]
pub struct ProviderList {
    pub providers: Vec<Provider>,
}

#[derive(Serialize, ToSchema)]
pub struct Provider {
    pub name: String,
    pub description: String,
    #[schema(required)]
    pub category: Option<String>,
    pub secret: SecretNeed,
    /// Whether a source needs `public_url`, its own or the config's.
    pub signs_url: bool,
    pub settings: Vec<ProviderSetting>,
}

/// `none` means that the provider proves nothing, so that a source needs `allow_ips`.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum SecretNeed {
    Required,
    Optional,
    None,
}

#[derive(Serialize, ToSchema)]
pub struct ProviderSetting {
    pub name: String,
    pub description: String,
    /// While the other settings have their defaults.
    pub required: bool,
    /// The allowed values. Empty for any.
    pub values: Vec<String>,
    #[schema(required)]
    pub example: Option<String>,
    /// Whether it takes several values.
    pub list: bool,
    /// Whether it is known to be no password.
    pub public: bool,
}
