//! HTTP/1.1 by hand, so that tests control every byte.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::{PATIENCE, Value, sort_ids, wait_for};

pub const FORM: &str = "application/x-www-form-urlencoded";

/// A request or a reply.
#[derive(Clone, Debug, Default)]
pub struct Http {
    pub method: String,
    pub target: String,
    /// 0 for a request.
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Http {
    pub fn new(method: &str, target: &str, body: impl AsRef<[u8]>) -> Self {
        Self {
            method: method.into(),
            target: target.into(),
            body: body.as_ref().into(),
            ..Self::default()
        }
    }

    pub fn get(target: &str) -> Self {
        Self::new("GET", target, "")
    }

    pub fn post(target: &str, body: impl AsRef<[u8]>) -> Self {
        Self::new("POST", target, body)
    }

    pub fn form(target: &str, body: &str) -> Self {
        Self::post(target, body).header("Content-Type", FORM)
    }

    pub fn reply(status: u16) -> Self {
        Self {
            status,
            ..Self::default()
        }
    }

    pub fn header(self, name: &str, value: impl ToString) -> Self {
        let mut this = self.without(name);
        this.headers.push((name.into(), value.to_string()));
        this
    }

    pub fn with_body(self, body: impl AsRef<[u8]>) -> Self {
        Self {
            body: body.as_ref().into(),
            ..self
        }
    }

    pub fn without(mut self, name: &str) -> Self {
        self.headers
            .retain(|(own, _)| !own.eq_ignore_ascii_case(name));
        self
    }

    pub fn to(self, target: &str) -> Self {
        Self {
            target: target.into(),
            ..self
        }
    }

    pub fn find(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body)
            .unwrap_or_else(|_| panic!("not JSON: {} {}", self.status, self.text()))
    }

    /// `accepted`, `duplicate` and so on, or the status and code of a refusal.
    pub fn outcome(&self) -> String {
        match self.find("Hookweir-Outcome") {
            Some(outcome) => outcome.into(),
            None => format!(
                "{} {}",
                self.status,
                self.json()["code"].as_str().unwrap_or("")
            ),
        }
    }

    /// The message as it is sent, with the usual headers added if they are missing.
    pub fn bytes(&self) -> Vec<u8> {
        let mut head = match self.status {
            0 => format!("{} {} HTTP/1.1\r\n", self.method, self.target),
            status => format!("HTTP/1.1 {status} X\r\n"),
        };
        let mut usual = vec![("Host", "localhost".into()), ("Connection", "close".into())];
        if self.find("Transfer-Encoding").is_none() {
            usual.push(("Content-Length", self.body.len().to_string()));
        }
        for (name, value) in usual {
            if self.find(name).is_none() {
                head += &format!("{name}: {value}\r\n");
            }
        }
        for (name, value) in &self.headers {
            head += &format!("{name}: {value}\r\n");
        }
        [head.as_bytes(), b"\r\n", &self.body].concat()
    }

    pub fn read(stream: impl Read) -> Option<Self> {
        let mut reader = BufReader::new(stream);
        let lines: Vec<_> = (&mut reader)
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty())
            .collect();
        let mut start = lines.first()?.split(' ');
        // These are the method and the target of a request, or the version and status of a reply.
        let first = start.next()?;
        let second = start.next()?;
        let headers = lines[1..]
            .iter()
            .filter_map(|line| line.split_once(':'))
            .map(|(name, value)| (name.into(), value.trim().into()));
        let mut message = Self {
            status: second.parse().unwrap_or(0),
            headers: headers.collect(),
            ..Self::new(first, second, "")
        };
        let length = message
            .find("Content-Length")
            .map_or(0, |length| length.parse().unwrap());
        let _ = reader.take(length).read_to_end(&mut message.body);
        Some(message)
    }

    /// Sends this request and reads the reply. A server may answer and close before it has read
    /// everything, so a failed write is ignored.
    pub fn over(&self, mut stream: impl Read + Write) -> Option<Self> {
        let _ = stream.write_all(&self.bytes());
        Self::read(stream)
    }

    pub fn try_send(&self, port: u16) -> Option<Self> {
        self.over(connect(("127.0.0.1", port))?)
    }
}

pub fn connect(address: (&str, u16)) -> Option<TcpStream> {
    let stream = TcpStream::connect(address).ok()?;
    stream.set_read_timeout(Some(PATIENCE)).ok()?;
    Some(stream)
}

struct Received {
    at: Instant,
    request: Http,
}

/// A loopback HTTP server that records what it gets.
pub struct Service {
    pub url: String,
    seen: Arc<Mutex<Vec<Received>>>,
}

impl Service {
    /// `answer` gets the request and how many came before it.
    pub fn start(answer: impl Fn(&Http, usize) -> Http + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let service = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            seen: Arc::default(),
        };
        let seen = service.seen.clone();
        let answer = Arc::new(answer);
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let seen = seen.clone();
                let answer = answer.clone();
                std::thread::spawn(move || serve_one(stream, &seen, &*answer));
            }
        });
        service
    }

    pub fn ok() -> Self {
        Self::start(|_, _| Http::reply(200))
    }

    pub fn requests(&self) -> Vec<Http> {
        let seen = self.seen.lock().unwrap();
        seen.iter().map(|one| one.request.clone()).collect()
    }

    /// The `ce-id` of each request, sorted.
    pub fn ids(&self) -> Vec<String> {
        let mut ids: Vec<_> = self
            .requests()
            .iter()
            .map(|request| request.find("ce-id").unwrap().into())
            .collect();
        sort_ids(&mut ids);
        ids
    }

    /// The shortest time that any `count` requests in a row have spanned.
    pub fn shortest_span_of(&self, count: usize) -> Duration {
        let gaps = self.gaps();
        let spans = gaps.windows(count - 1).map(|run| run.iter().sum());
        spans.min().unwrap()
    }

    /// The time between each request and the next.
    pub fn gaps(&self) -> Vec<Duration> {
        let seen = self.seen.lock().unwrap();
        seen.windows(2)
            .map(|pair| pair[1].at - pair[0].at)
            .collect()
    }

    #[track_caller]
    pub fn wait(&self, count: usize) -> Vec<Http> {
        wait_for("requests at the service", || {
            let requests = self.requests();
            (requests.len() >= count).then_some(requests)
        })
    }
}

fn serve_one(
    mut stream: TcpStream,
    seen: &Mutex<Vec<Received>>,
    answer: impl Fn(&Http, usize) -> Http,
) {
    let Some(request) = Http::read(&stream) else {
        return;
    };
    let number = {
        let mut seen = seen.lock().unwrap();
        seen.push(Received {
            at: Instant::now(),
            request: request.clone(),
        });
        seen.len() - 1
    };
    // The client may have given up by now.
    let _ = stream.write_all(&answer(&request, number).bytes());
}
