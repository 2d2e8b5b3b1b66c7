use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::Duration;

use async_nats::{Client, ConnectOptions};
use tempfile::TempDir;

use super::{
    BASE64, Engine, Signal, Value, connect, free_port, json, signal, wait_for, wait_until,
};

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<tokio::runtime::Runtime> =
        LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());
    RUNTIME.block_on(work)
}

/// A stored message, parsed here from the server's own bytes.
#[derive(Clone, Debug)]
pub struct Message {
    pub subject: String,
    pub head: String,
    pub body: Vec<u8>,
}

impl Message {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    pub fn attribute(&self, name: &str) -> String {
        percent_encoding::percent_decode_str(self.header(name).unwrap())
            .decode_utf8()
            .unwrap()
            .into()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }
}

pub struct Nats {
    pub port: u16,
    pub dir: TempDir,
    /// How the test itself logs in.
    pub options: Box<dyn Fn() -> ConnectOptions + Send + Sync>,
    child: Option<Child>,
}

impl Nats {
    pub fn stopped(config: &str) -> Self {
        let nats = Self {
            port: free_port(),
            dir: TempDir::new().unwrap(),
            options: Box::new(ConnectOptions::new),
            child: None,
        };
        nats.configure(config);
        nats
    }

    pub fn with(config: &str) -> Self {
        let mut nats = Self::stopped(config);
        nats.start();
        nats
    }

    pub fn running() -> Self {
        Self::with("")
    }

    pub fn configure(&self, config: &str) {
        let jetstream = if config.contains("# plain") {
            String::new()
        } else {
            format!("jetstream {{ store_dir: {:?} }}", self.store())
        };
        std::fs::write(
            self.dir.path().join("nats.conf"),
            format!("listen: 127.0.0.1:{}\n{jetstream}\n{config}\n", self.port),
        )
        .unwrap();
    }

    pub fn store(&self) -> PathBuf {
        self.dir.path().join("store")
    }

    pub fn start(&mut self) {
        let mut command = Command::new("nats-server");
        command
            .arg("-c")
            .arg(self.dir.path().join("nats.conf"))
            .stderr(Stdio::null());
        self.child = Some(
            command
                .spawn()
                .expect("the tests need nats-server on PATH; scripts/test provides it"),
        );
        wait_until("nats-server to listen", || {
            connect(("127.0.0.1", self.port)).is_some()
        });
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            child.kill().unwrap();
            child.wait().unwrap();
        }
    }

    /// Stops it cleanly, so that its files are whole.
    pub fn stop(&mut self) {
        self.signal(Signal::INT);
        self.child.take().unwrap().wait().unwrap();
    }

    pub fn signal(&self, which: Signal) {
        signal(self.child.as_ref().unwrap(), which);
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    pub fn client(&self) -> Client {
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        wait_for("a NATS connection", || {
            block_on(
                (self.options)()
                    .request_timeout(Some(Duration::from_secs(2)))
                    .connect(self.url()),
            )
            .ok()
        })
    }

    pub fn api(&self, subject: &str, request: Value) -> Value {
        call(&self.client(), subject, &request)
    }

    pub fn create_stream(&self, config: Value) {
        let mut all = json!({ "name": "WEBHOOKS", "subjects": ["webhooks.>"], "discard": "new", "duplicate_window": 1_000_000_000 });
        all.as_object_mut()
            .unwrap()
            .extend(config.as_object().unwrap().clone());
        let reply = self.api("STREAM.CREATE.WEBHOOKS", all);
        assert!(reply["error"].is_null(), "{reply}");
    }

    pub fn stream(&self, name: &str) -> Vec<Message> {
        let client = self.client();
        let state = &call(&client, &format!("STREAM.INFO.{name}"), &json!({}))["state"];
        let (first, last) = (
            state["first_seq"].as_u64().unwrap_or(1).max(1),
            state["last_seq"].as_u64().unwrap_or(0),
        );
        let read = |sequence: u64| {
            let stored = &call(
                &client,
                &format!("STREAM.MSG.GET.{name}"),
                &json!({ "seq": sequence }),
            )["message"];
            let part = |key: &str| BASE64.decode(stored[key].as_str().unwrap_or("")).unwrap();
            Some(Message {
                subject: stored["subject"].as_str()?.into(),
                head: String::from_utf8(part("hdrs")).unwrap(),
                body: part("data"),
            })
        };
        (first..=last).filter_map(read).collect()
    }

    pub fn messages(&self) -> Vec<Message> {
        self.stream("WEBHOOKS")
    }

    pub fn ids(&self) -> Vec<String> {
        self.messages()
            .iter()
            .map(|message| message.attribute("ce-id"))
            .collect()
    }

    pub fn sorted_ids(&self) -> Vec<String> {
        let mut ids = self.ids();
        ids.sort_by_key(|id| (id.len(), id.clone()));
        ids
    }
}

/// Retries while a cluster has no leader.
fn call(client: &Client, subject: &str, request: &Value) -> Value {
    let payload = if subject.contains("DELETE") {
        String::new()
    } else {
        request.to_string()
    };
    wait_for("JetStream to answer", || {
        let reply =
            block_on(client.request(format!("$JS.API.{subject}"), payload.clone().into())).ok()?;
        serde_json::from_slice::<Value>(&reply.payload)
            .ok()
            .filter(|reply| reply["error"]["code"] != 503)
    })
}

impl Drop for Nats {
    fn drop(&mut self) {
        self.kill();
    }
}
