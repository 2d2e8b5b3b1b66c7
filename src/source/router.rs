//! Finds the owner of a path, in a time that does not grow with the number of routes.

use std::collections::HashMap;

use super::route::{Route, with_single_slashes, without_closing_slash};

/// A whole path wins over a `/*`, and a longer `/*` over a shorter one.
pub struct Router<T> {
    whole: HashMap<String, T>,
    with_subpaths: HashMap<String, T>,
    /// No key of `with_subpaths` is longer. It bounds the work that a long path can cause.
    longest_stem: usize,
}

impl<T> Default for Router<T> {
    fn default() -> Self {
        Self {
            whole: HashMap::new(),
            with_subpaths: HashMap::new(),
            longest_stem: 0,
        }
    }
}

impl<T> Router<T> {
    /// Returns the earlier owner of the same route, if there is one.
    pub fn add(&mut self, route: &Route, owner: T) -> Option<T> {
        let stem = route.stem();
        if route.takes_subpaths {
            self.longest_stem = self.longest_stem.max(stem.len());
            self.with_subpaths.insert(stem.into(), owner)
        } else {
            self.whole.insert(stem.into(), owner)
        }
    }

    pub fn remove(&mut self, route: &Route) -> Option<T> {
        if route.takes_subpaths {
            self.with_subpaths.remove(route.stem())
        } else {
            self.whole.remove(route.stem())
        }
    }

    /// The owner of this very route.
    pub fn owner_of(&self, route: &Route) -> Option<&T> {
        if route.takes_subpaths {
            self.with_subpaths.get(route.stem())
        } else {
            self.whole.get(route.stem())
        }
    }

    /// The owner of a route that leaves no request to `route`, if this router is asked first.
    pub fn hider_of(&self, route: &Route) -> Option<&T> {
        if route.takes_subpaths {
            self.above(route.stem()).map(|(_, owner)| owner)
        } else {
            self.find(route.path())
        }
    }

    pub fn find(&self, path: &str) -> Option<&T> {
        let whole = |path| self.whole.get(without_closing_slash(path));
        if let Some(owner) = whole(path) {
            return Some(owner);
        }
        let tidy = with_single_slashes(path);
        whole(&tidy).or_else(|| {
            let found = [self.above(path), self.above(&tidy)].into_iter().flatten();
            let (_, owner) = found.max_by_key(|(length, _)| *length)?;
            Some(owner)
        })
    }

    /// The longest `/*` that takes `path`, as the length of its stem and its owner.
    fn above(&self, path: &str) -> Option<(usize, &T)> {
        let is_end = |length: &usize| matches!(path.as_bytes().get(*length), None | Some(b'/'));
        let mut lengths = (0..=path.len().min(self.longest_stem)).rev().filter(is_end);
        lengths.find_map(|length| Some((length, self.with_subpaths.get(path.get(..length)?)?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn routes(texts: &[&str]) -> Vec<Route> {
        texts.iter().map(|text| Route::new(text).unwrap()).collect()
    }

    #[test]
    fn the_most_exact_route_wins_in_whatever_order_they_were_added() {
        let mut router = Router::default();
        for route in routes(&["/a/*", "/a/b/*", "/a/b/c", "/x//y", "/x/y"]) {
            assert_eq!(router.add(&route, route.to_string()), None);
        }
        for (path, expected) in [
            ("/a", Some("/a/*")),
            ("/a/bc", Some("/a/*")),
            ("/a/b/c/d", Some("/a/b/*")),
            ("//a/b///c//", Some("/a/b/c")),
            ("/x//y", Some("/x//y")),
            ("/x///y", Some("/x/y")),
            ("/ab", None),
            ("/x/y/z", None),
        ] {
            assert_eq!(router.find(path).map(String::as_str), expected, "{path}");
        }
    }

    #[test]
    fn routes_clash_only_if_they_are_the_same() {
        let mut router = Router::default();
        let added: Vec<_> = routes(&["/a", "/a/*", "/*", "/a/", "/a/*"])
            .iter()
            .enumerate()
            .map(|(number, route)| router.add(route, number))
            .collect();
        assert_eq!(added, [None, None, None, Some(0), Some(1)]);
    }

    #[test]
    fn a_route_is_hidden_only_if_no_path_is_left_to_it() {
        let mut router = Router::default();
        for route in routes(&["/a/*", "/b"]) {
            router.add(&route, ());
        }
        let is_hidden = |route: &Route| router.hider_of(route).is_some();
        assert!(
            routes(&["/a", "/a/x", "/a/*", "/a/x/*", "/b/"])
                .iter()
                .all(is_hidden)
        );
        assert!(!routes(&["/*", "/ax", "/b/*", "/b/x"]).iter().any(is_hidden));
    }
}
