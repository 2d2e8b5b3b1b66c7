//! JSON Schemas for event bodies, from local files only.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use jsonschema::{Retrieve, Uri, Validator};
use memchr::{memchr_iter, memchr2_iter};
use parking_lot::Mutex;
use serde_json::Value as Json;
use url::Url;

use crate::config::{Located, Reader, read_text};

const MAX_REASON: usize = 400;
/// Validation builds a tree, which for tiny objects is a hundred times the size of their text.
const MAX_OBJECTS: usize = 100_000;
const MAX_VALUES: usize = 1_000_000;

pub struct Schema(Validator);

impl Schema {
    pub fn load(file: &Located<PathBuf>, reader: &mut Reader) -> Option<Self> {
        let text = reader.file(&file.value, &file.at)?;
        let files = LocalFiles::default();
        let built = Self::build(&file.value, &text, files.clone());
        files.0.lock().iter().for_each(|path| reader.watch(path));
        match built {
            Ok(validator) => Some(Self(validator)),
            Err(why) => reader.problems.add(
                &file.at,
                format!(
                    "{} is not a usable JSON Schema: {why}",
                    file.value.display()
                ),
            ),
        }
    }

    fn build(path: &Path, text: &str, files: LocalFiles) -> Result<Validator, String> {
        let schema = serde_json::from_str(text).map_err(|error| error.to_string())?;
        let base = std::path::absolute(path)
            .ok()
            .and_then(|path| Url::from_file_path(path).ok())
            .ok_or("its path is unusable")?;
        jsonschema::options()
            .with_base_uri(base.to_string())
            .with_retriever(files)
            .build(&schema)
            .map_err(|error| error.to_string())
    }

    /// Why `body` fails, if it does. The reason holds no value, and if the payload is `redacted` no key either.
    pub fn check(&self, body: &[u8], redacted: bool) -> Option<String> {
        if memchr_iter(b'{', body).count() > MAX_OBJECTS
            || memchr2_iter(b',', b'[', body).count() > MAX_VALUES
        {
            return Some("the body has too many values to validate".into());
        }
        let Ok(json) = serde_json::from_slice::<Json>(body) else {
            return Some("the body is not JSON".into());
        };
        let error = self.0.validate(&json).err()?;
        let place = error.instance_path().to_string();
        let reason = match redacted {
            true => format!(
                "the body fails the schema's rule {}",
                error.evaluation_path()
            ),
            false => format!(
                "{}: {}",
                if place.is_empty() { "/" } else { &place },
                error.masked()
            ),
        };
        Some(reason.chars().take(MAX_REASON).collect())
    }
}

/// Follows `$ref` to files, and notes them for reload.
#[derive(Clone, Default)]
struct LocalFiles(Arc<Mutex<Vec<PathBuf>>>);

impl Retrieve for LocalFiles {
    fn retrieve(
        &self,
        uri: &Uri<String>,
    ) -> Result<Json, Box<dyn std::error::Error + Send + Sync>> {
        let url = Url::parse(uri.as_str())
            .ok()
            .filter(|url| url.scheme() == "file");
        let path = url
            .and_then(|url| url.to_file_path().ok())
            .ok_or("only local files are read; save a copy and refer to it")?;
        self.0.lock().push(path.clone());
        Ok(serde_json::from_str(&read_text(&path)?)?)
    }
}
