//! The providers that a source can have, for a form that asks for what each needs.

use actix_web::web::{self, Data, Json};

use super::Admin;
use super::model::{Provider, ProviderList, ProviderSetting, SecretNeed};
use crate::config::Reader;
use crate::provider::{Catalog, Definition};

/// The providers, by name
#[utoipa::path(
    get, path = "/api/providers", operation_id = "listProviders", tag = "sources",
    responses(
        (status = 200, body = ProviderList,
            description = "The built-in ones and those in this node's `providers_dir`."),
    ),
)]
pub async fn list(admin: Data<Admin>) -> Json<ProviderList> {
    let setup = admin.setup.load_full();
    let providers = web::block(move || describe_all(&setup.catalog)).await;
    Json(ProviderList {
        providers: providers.unwrap_or_default(),
    })
}

fn describe_all(catalog: &Catalog) -> Vec<Provider> {
    let mut providers = Vec::new();
    for name in catalog.names() {
        // The config has loaded, so no file has a mistake.
        if let Some(definition) = catalog.preview(name, &mut Reader::default()) {
            providers.push(describe(name, &definition));
        }
    }
    providers
}

fn describe(name: &str, definition: &Definition) -> Provider {
    let settings = definition.settings.iter();
    let settings = settings.map(|(name, setting)| ProviderSetting {
        name: name.clone(),
        description: setting.description.clone(),
        required: definition.requires(setting),
        values: setting.values.to_vec(),
        example: setting.example.clone(),
        list: setting.list,
        public: setting.public,
    });
    let secret = if definition.captures_secret() || definition.has_keys_without_secret() {
        SecretNeed::Optional
    } else if definition.takes_secret() {
        SecretNeed::Required
    } else {
        SecretNeed::None
    };
    Provider {
        name: name.into(),
        description: definition.description.clone(),
        category: definition.category.clone(),
        secret,
        signs_url: definition.signs_url(),
        settings: settings.collect(),
    }
}
