//! A NATS in operator mode, as hosted ones run, and credentials for it.

use nkeys::KeyPair;

use super::{Value, json, jwt, unix_now};

/// A JWT in which `issuer` grants `subject` what `nats` says.
fn nats_jwt(issuer: &KeyPair, subject: &KeyPair, mut nats: Value, expires: Option<i64>) -> String {
    nats["version"] = json!(2);
    let header = json!({ "typ": "JWT", "alg": "ed25519-nkey" });
    let claims = json!({
        "jti": "1",
        "iat": unix_now(),
        "exp": expires.unwrap_or(0),
        "iss": issuer.public_key(),
        "sub": subject.public_key(),
        "nats": nats,
    });
    jwt(header, claims, |bytes| issuer.sign(bytes).unwrap())
}

/// JetStream limits that limit nothing.
pub fn unlimited_storage() -> Value {
    json!({ "mem_storage": -1, "disk_storage": -1, "streams": -1, "consumer": -1 })
}

/// The config of a server that knows `account`, whose JetStream has these limits.
pub fn operator_config(account: &KeyPair, mut limits: Value) -> String {
    for unlimited in ["subs", "data", "payload", "conn"] {
        limits[unlimited] = json!(-1);
    }
    let operator = KeyPair::new_operator();
    let system = KeyPair::new_account();
    let operator_jwt = nats_jwt(&operator, &operator, json!({ "type": "operator" }), None);
    let system_jwt = nats_jwt(&operator, &system, json!({ "type": "account" }), None);
    let account_jwt = nats_jwt(
        &operator,
        account,
        json!({ "type": "account", "limits": limits }),
        None,
    );
    let system_key = system.public_key();
    let account_key = account.public_key();
    format!(
        "operator: {operator_jwt}
system_account: {system_key}
resolver: MEMORY
resolver_preload {{ {system_key}: {system_jwt}, {account_key}: {account_jwt} }}"
    )
}

/// The `.creds` file of a new user of `account`.
pub fn creds(account: &KeyPair, expires: Option<i64>) -> String {
    let user = KeyPair::new_user();
    let block = |name: &str, text: String| {
        format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n")
    };
    let unlimited = json!({ "type": "user", "subs": -1, "data": -1, "payload": -1 });
    block(
        "NATS USER JWT",
        nats_jwt(account, &user, unlimited, expires),
    ) + &block("USER NKEY SEED", user.seed().unwrap())
}
