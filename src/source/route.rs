//! A source's paths, and which of them a request's sender had.
//!
//! A closing or a doubled slash is forgiven, since some providers end a subscription on the first
//! 404.

use std::fmt;

use crate::config::{FromYaml, Node, PublicUrl, Reader};

const SUBPATHS: &str = "/*";

/// One entry of a source's `path`.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    /// As written, less any closing `/*`.
    path: String,
    pub(super) takes_subpaths: bool,
}

impl Route {
    pub fn new(text: &str) -> Option<Self> {
        let below = text.strip_suffix(SUBPATHS);
        let path = below.unwrap_or(text);
        let is_allowed = |c: char| c.is_ascii_graphic() && !"?#{}*".contains(c);
        let is_valid = text.starts_with('/') && text != "/healthz" && path.chars().all(is_allowed);
        is_valid.then(|| Self {
            path: path.into(),
            takes_subpaths: below.is_some(),
        })
    }

    pub fn of_source(name: &str) -> Self {
        Self {
            path: format!("/webhooks/{name}"),
            takes_subpaths: false,
        }
    }

    /// The shortest path that it takes.
    pub fn path(&self) -> &str {
        if self.path.is_empty() {
            "/"
        } else {
            &self.path
        }
    }

    pub fn takes(&self, path: &str) -> bool {
        self.rest(path).is_some()
    }

    /// These are valid paths, but other routers give them another meaning.
    fn warning(&self) -> Option<&'static str> {
        if self.path.contains("/:") {
            Some("a `:` in `path` is plain text; to take any subpath, end the route in `/*`")
        } else if self.path.contains(",/") {
            Some("this is one route with a comma in it; write several as [/a, /b]")
        } else {
            None
        }
    }

    pub(super) fn stem(&self) -> &str {
        without_closing_slash(&self.path)
    }

    /// What follows the route in `path`, if it takes that path.
    fn rest<'a>(&self, path: &'a str) -> Option<&'a str> {
        let rest = path.strip_prefix(self.stem())?;
        let is_taken = matches!(rest, "" | "/") || (self.takes_subpaths && rest.starts_with('/'));
        is_taken.then_some(rest)
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ending = if self.takes_subpaths { SUBPATHS } else { "" };
        write!(f, "{}{ending}", self.path)
    }
}

impl FromYaml for Route {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let route = reader.parse(node, |text| {
            Self::new(text).ok_or_else(|| {
                "`path` must start with `/`, have no spaces, `?`, `#` or wildcards but a closing \
                 `/*`, and not be /healthz; write several as [/a, /b]"
                    .into()
            })
        })?;
        if let Some(warning) = route.warning() {
            reader.warn(&node.at, warning);
        }
        Some(route)
    }
}

/// Where senders reach a source.
#[derive(Clone)]
pub struct PublicAddress {
    /// The whole URL of the first route.
    pub url: PublicUrl,
    /// What a proxy takes off the front of every path.
    prefix: String,
}

impl PublicAddress {
    /// For a URL that stands for the first route.
    pub fn whole(url: &PublicUrl) -> Self {
        Self {
            url: url.clone(),
            prefix: String::new(),
        }
    }

    /// For a URL that each route is added to.
    pub fn below(base: &PublicUrl, first: &Route) -> Self {
        let prefix = base.path.trim_end_matches('/');
        Self {
            url: PublicUrl {
                path: format!("{prefix}{}", first.path()),
                ..base.clone()
            },
            prefix: prefix.into(),
        }
    }

    /// The paths that the sender of a request to `received` may have had, the likeliest first.
    pub fn paths(&self, routes: &[Route], received: &str) -> Vec<String> {
        let tidy = with_single_slashes(received);
        let as_received = format!("{}{received}", self.prefix);
        let configured = self.url.path.clone();
        let below_configured = |rest| format!("{}{rest}", without_closing_slash(&configured));

        let candidates = match routes.first().and_then(|first| first.rest(&tidy)) {
            Some(rest @ ("" | "/")) => {
                vec![configured.clone(), below_configured(rest), as_received]
            }
            Some(subpath) => {
                let as_sent = routes.first().and_then(|first| first.rest(received));
                vec![
                    below_configured(as_sent.unwrap_or(subpath)),
                    below_configured(subpath),
                    as_received,
                ]
            }
            None if routes.iter().any(|route| route.takes(&tidy)) => {
                let plain = format!("{}{}", self.prefix, without_closing_slash(&tidy));
                vec![as_received, plain, configured]
            }
            // A request that was captured in front of a proxy can have any path.
            None => vec![configured],
        };
        let mut paths = Vec::new();
        for path in candidates {
            if !paths.contains(&path) {
                paths.push(path);
            }
        }
        paths
    }
}

pub(super) fn without_closing_slash(path: &str) -> &str {
    path.strip_suffix('/').unwrap_or(path)
}

pub(super) fn with_single_slashes(path: &str) -> String {
    let mut tidy = String::with_capacity(path.len());
    for c in path.chars() {
        if c != '/' || !tidy.ends_with('/') {
            tidy.push(c);
        }
    }
    tidy
}

#[cfg(test)]
mod tests {
    use super::*;

    fn routes(texts: &[&str]) -> Vec<Route> {
        texts.iter().map(|text| Route::new(text).unwrap()).collect()
    }

    #[test]
    fn a_star_can_only_close_a_route() {
        for text in ["/a*", "/*/a", "/a/**", "*", "a/*", "/healthz"] {
            assert_eq!(Route::new(text), None, "{text}");
        }
    }

    #[test]
    fn the_public_path_follows_the_route_that_was_taken() {
        let routes = routes(&["/in/*", "/old"]);
        let url = |text| PublicUrl::new(text).unwrap();
        let below = PublicAddress::below(&url("https://h/p/"), &routes[0]);
        assert_eq!(below.paths(&routes, "/in"), ["/p/in"]);
        assert_eq!(below.paths(&routes, "/in/"), ["/p/in", "/p/in/"]);
        assert_eq!(below.paths(&routes, "/in/x"), ["/p/in/x"]);
        assert_eq!(below.paths(&routes, "/old"), ["/p/old", "/p/in"]);

        let whole = PublicAddress::whole(&url("https://h/sms"));
        assert_eq!(whole.paths(&routes, "/in/x"), ["/sms/x", "/in/x"]);
        assert!(
            whole
                .paths(&routes, "/in/x//y")
                .contains(&"/sms/x//y".into())
        );
        assert_eq!(whole.paths(&routes, "/elsewhere"), ["/sms"]);
    }
}
