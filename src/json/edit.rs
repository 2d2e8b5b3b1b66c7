//! Changes to JSON text that leave every other value as it was written.

use super::{Step, elements, is_valid, members, quote, unquote};

/// Each level scans what lies below it, so this bound keeps the time linear and the stack small.
const MAX_DEPTH: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub enum Prune {
    /// Remove what the paths name.
    Named,
    /// Remove all else.
    Others,
}

/// A key step that meets an array applies to each element.
/// Gives `Ok(None)` if there was nothing to remove, and an error for text that cannot be searched to the end.
pub fn prune(text: &[u8], paths: &[&[Step]], mode: Prune) -> Result<Option<Vec<u8>>, &'static str> {
    let text = text.trim_ascii();
    if !is_valid(text) {
        return Err("the body is not JSON");
    }
    if !is_container(text) {
        return Err("the body is not a JSON object or array");
    }
    let mut pruner = Pruner {
        mode,
        out: Vec::with_capacity(text.len()),
        changed: false,
        too_deep: false,
    };
    pruner.container(text, paths, 0);
    if pruner.too_deep {
        return Err("the body's arrays are nested too deeply");
    }
    Ok(pruner.changed.then_some(pruner.out))
}

fn is_container(text: &[u8]) -> bool {
    matches!(text.first(), Some(b'{' | b'['))
}

struct Pruner {
    mode: Prune,
    out: Vec<u8>,
    changed: bool,
    too_deep: bool,
}

impl Pruner {
    fn container(&mut self, text: &[u8], paths: &[&[Step]], depth: usize) {
        if depth > MAX_DEPTH {
            self.too_deep = true;
            return;
        }
        let steps = || {
            paths
                .iter()
                .filter_map(|path| Some((path.split_first()?, *path)))
        };
        self.out.extend(text.first());
        members(text, |key, value| {
            let name = unquote(key);
            let below: Vec<&[Step]> = steps()
                .filter(|((step, _), _)| step.names(&name))
                .map(|((_, rest), _)| rest)
                .collect();
            self.entry(key, value, &below, depth);
        });
        let mut index = 0;
        elements(text, |value| {
            let below: Vec<&[Step]> = steps()
                .filter_map(|((step, rest), whole)| match (step, step.index()) {
                    (Step::Any, _) => Some(rest),
                    (_, Some(wanted)) => (wanted == index).then_some(rest),
                    _ => Some(whole),
                })
                .collect();
            self.entry(&[], value, &below, depth);
            index += 1;
        });
        self.out.extend(text.last());
    }

    fn entry(&mut self, key: &[u8], value: &[u8], below: &[&[Step]], depth: usize) {
        let named = below.iter().any(|path| path.is_empty());
        let descend = !named && !below.is_empty() && is_container(value);
        if !descend && named == (self.mode == Prune::Named) {
            self.changed = true;
            return;
        }
        open_entry(&mut self.out, key);
        if descend {
            self.container(value, below, depth + 1);
        } else {
            self.out.extend_from_slice(value);
        }
    }
}

fn open_entry(out: &mut Vec<u8>, key: &[u8]) {
    if !matches!(out.last(), Some(b'{' | b'[')) {
        out.push(b',');
    }
    if !key.is_empty() {
        out.extend_from_slice(key);
        out.push(b':');
    }
}

/// Puts `value` at `path`, making objects on the way. It stays a number where it replaces one.
pub fn set(text: &[u8], path: &[Step], value: &[u8]) -> Vec<u8> {
    let Some((step, rest)) = path.split_first() else {
        let number =
            text.first().is_some_and(u8::is_ascii_digit) && value.iter().all(u8::is_ascii_digit);
        return if number {
            value.to_vec()
        } else {
            quote(value).into_bytes()
        };
    };
    let mut items: Vec<(&[u8], &[u8])> = Vec::new();
    let array: bool = elements(text, |old| items.push((&[], old)));
    if !array && !members(text, |key, old| items.push((key, old))) {
        items.clear();
    }
    let is_target = |index: usize, key: &[u8]| {
        if array {
            step.index() == Some(index)
        } else {
            step.names(&unquote(key))
        }
    };
    let new_key: String = match step {
        Step::Name(name) if !array => quote(name.as_bytes()),
        _ => String::new(),
    };
    if !new_key.is_empty() && !items.iter().any(|(key, _)| is_target(0, key)) {
        items.push((new_key.as_bytes(), b"{}"));
    }
    let mut out = vec![if array { b'[' } else { b'{' }];
    for (index, (key, old)) in items.into_iter().enumerate() {
        open_entry(&mut out, key);
        out.extend(if is_target(index, key) {
            set(old, rest, value)
        } else {
            old.to_vec()
        });
    }
    out.push(if array { b']' } else { b'}' });
    out
}
