//! Requests that are answered and not published.

use super::reply::Reply;
use crate::config::{FromYaml, Many, Node, Reader, section};
use crate::provider::template::Choice;
use crate::provider::{Condition, Scope};

const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

section! {
    pub struct Handshake {
        /// The request's method.
        method: Method = "POST",
        /// Conditions that mark a request as this handshake.
        when: Many<Condition>,
        /// Conditions without which it is refused, such as a verify token.
        require: Many<Condition>,
        /// False answers it before any signature is checked.
        signed: bool = "true",
        /// A secret that the handshake delivers. It is saved for the operator, and never used by itself.
        capture: Option<Choice>,
        /// The answer.
        reply: Reply,
    }
}

impl Handshake {
    /// Whether the request is this handshake.
    pub fn applies(&self, scope: &Scope) -> bool {
        self.method.as_str() == scope.request.method && Condition::all_hold(&self.when, scope)
    }

    pub fn describe(&self) -> String {
        let kind = if self.signed { "signed" } else { "unsigned" };
        format!("{kind} {}", self.method.as_str())
    }
}

/// An HTTP method, in upper case.
#[derive(Clone, Copy, PartialEq)]
pub struct Method(&'static str);

impl Method {
    pub fn as_str(self) -> &'static str {
        self.0
    }
}

impl FromYaml for Method {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| {
            let known = METHODS
                .into_iter()
                .find(|method| method.eq_ignore_ascii_case(text.trim()));
            known.map(Self).ok_or_else(|| {
                format!(
                    "`{}` is not a method; use GET, HEAD, POST, PUT, PATCH, DELETE or OPTIONS",
                    text.escape_debug()
                )
            })
        })
    }
}
