//! Sources through the API.

use super::{Daemon, Http, Value, github_with, json, wait_until};

/// The `admin` section, where each hex digit of `digits` stands for a key of 64 of them. `more` are
/// its other keys.
pub fn admin_with_keys(digits: &str, more: &str) -> String {
    let keys: Vec<_> = digits
        .chars()
        .map(|digit| digit.to_string().repeat(64))
        .collect();
    format!("admin: {{ @ADMIN, secrets_key: {keys:?}, {more} }}")
}

/// A whole config, with no source of its own.
pub fn with_keys(digits: &str) -> String {
    admin_with_keys(digits, "")
}

pub fn with_json(method: &str, target: &str, body: &Value) -> Http {
    Http::new(method, target, body.to_string()).header("Content-Type", "application/json")
}

/// A GitHub event for the source `name`.
pub fn event_for(name: &str, secret: &str, id: impl ToString) -> Http {
    github_with(secret, &id.to_string(), "push", "{}").to(&format!("/webhooks/{name}"))
}

impl Daemon {
    pub fn try_put(&self, name: &str, keys: Value) -> Http {
        self.admin(with_json("PUT", &format!("/api/sources/{name}"), &keys))
    }

    #[track_caller]
    pub fn put(&self, name: &str, keys: Value) -> Value {
        let reply = self.try_put(name, keys);
        assert!(matches!(reply.status, 200 | 201), "{}", reply.text());
        reply.json()
    }

    #[track_caller]
    pub fn put_github(&self, name: &str, secret: &str) -> Value {
        self.put(name, json!({ "provider": "github", "secret": secret }))
    }

    /// Sends new events to a GitHub source until one has this outcome.
    #[track_caller]
    pub fn wait_outcome(&self, name: &str, secret: &str, expected: &str) {
        wait_until(&format!("{name} to answer {expected}"), || {
            self.outcome(event_for(name, secret, fastrand::u64(..))) == expected
        });
    }
}
