//! Where NATS is and how to log in, with the secrets looked up.

use percent_encoding::percent_decode_str;
use url::Url;

use super::{Nats, Reader, Secret, SecretRef};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Login {
    /// Without credentials, so that they can be logged.
    pub urls: Vec<String>,
    pub token: Option<Secret>,
    pub user: Option<(Secret, Secret)>,
    pub nkey: Option<Secret>,
}

impl Nats {
    pub fn login(&self, reader: &mut Reader) -> Login {
        let mut resolve = |secret: &Option<SecretRef>| secret.as_ref()?.resolve(reader);
        let user = resolve(&self.user).zip(resolve(&self.password));
        let mut login = Login {
            urls: Vec::new(),
            token: resolve(&self.token),
            user,
            nkey: resolve(&self.nkey),
        };
        let tls_files = self
            .tls
            .iter()
            .flat_map(|tls| [&tls.ca, &tls.cert, &tls.key]);
        for path in tls_files.chain([&self.creds_file]).flatten() {
            // Each connection reads these anew, so here they only have to be there.
            if let Err(error) = std::fs::File::open(path) {
                reader
                    .problems
                    .note(&self.at, format!("cannot read {}: {error}", path.display()));
            }
        }
        let Some(references) = &self.url else {
            login
                .urls
                .push(format!("nats://127.0.0.1:{}", self.local_port));
            return login;
        };
        for reference in references.iter() {
            let list = reference.resolve(reader);
            if list.is_some_and(|list| {
                !list
                    .expose()
                    .split(',')
                    .all(|text| login.add_url(text.trim()).is_some())
            }) {
                reader.problems.note(
                    &reference.at,
                    "this is not a NATS URL; write it as nats://HOST:4222 or tls://HOST:4222",
                );
            }
        }
        login
    }
}

impl Login {
    fn add_url(&mut self, text: &str) -> Option<()> {
        let url = Url::parse(&if text.contains("://") {
            text.into()
        } else {
            format!("nats://{text}")
        })
        .ok()?;
        let scheme = Some(url.scheme()).filter(|scheme| matches!(*scheme, "nats" | "tls"))?;
        self.urls.push(format!(
            "{scheme}://{}:{}",
            url.host_str()?,
            url.port().unwrap_or(4222)
        ));
        let decode = |text: &str| Secret::new(percent_decode_str(text).decode_utf8_lossy());
        match (url.username(), url.password()) {
            ("", _) => {}
            (token, None) => self.token = Some(decode(token)),
            (user, Some(password)) => self.user = Some((decode(user), decode(password))),
        }
        Some(())
    }
}
