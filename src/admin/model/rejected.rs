//! Events that are set aside on one node.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

#[derive(Serialize, ToSchema)]
pub struct RejectedList {
    /// The oldest 1,000.
    pub rejected: Vec<RejectedEvent>,
    /// How many there are in all.
    pub total: usize,
}

/// All but `file` are null if the file cannot be read.
#[derive(Default, Serialize, ToSchema)]
pub struct RejectedEvent {
    /// Its name in `data_dir/rejected`.
    pub file: String,
    /// When the event was received.
    #[schema(required, format = DateTime)]
    pub time: Option<String>,
    #[schema(required)]
    pub subject: Option<String>,
    #[schema(required)]
    pub id: Option<String>,
    /// Of the body, in bytes.
    #[schema(required)]
    pub size: Option<u64>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct FilePath {
    /// The file's name, as the list shows it.
    pub file: String,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct RejectedQuery {
    /// Only files whose names sort after this one.
    pub after: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Requeued {
    /// The file's name.
    pub queued: String,
}
