//! Writing values into JSON text.

use super::{Step, elements, members, unquote};

/// `text` as a JSON string. Bytes that are not UTF-8 become replacement characters.
pub fn quote(text: &[u8]) -> String {
    serde_json::Value::from(String::from_utf8_lossy(text)).to_string()
}

/// Puts `value` at `path` as a string, or as a number where digits replace a number.
///
/// Missing objects are made on the way, and take the place of anything that is no container.
/// Arrays never grow.
pub fn set(text: &[u8], path: &[Step], value: &[u8]) -> Vec<u8> {
    let Some((step, rest)) = path.split_first() else {
        return replace(text, value);
    };
    set_in_array(text, step, rest, value).unwrap_or_else(|| set_in_object(text, step, rest, value))
}

fn replace(old: &[u8], value: &[u8]) -> Vec<u8> {
    let was_number = old.first().is_some_and(u8::is_ascii_digit);
    if was_number && value.iter().all(u8::is_ascii_digit) {
        value.to_vec()
    } else {
        quote(value).into_bytes()
    }
}

/// Returns `None` if `text` is not an array.
fn set_in_array(text: &[u8], step: &Step, rest: &[Step], value: &[u8]) -> Option<Vec<u8>> {
    let mut old_elements = Vec::new();
    if !elements(text, |old| old_elements.push(old)) {
        return None;
    }

    let mut out = vec![b'['];
    for (index, old) in old_elements.into_iter().enumerate() {
        start_entry(&mut out, None);
        if step.index() == Some(index) {
            out.extend(set(old, rest, value));
        } else {
            out.extend_from_slice(old);
        }
    }
    out.push(b']');
    Some(out)
}

fn set_in_object(text: &[u8], step: &Step, rest: &[Step], value: &[u8]) -> Vec<u8> {
    let mut old_members = Vec::new();
    if !members(text, |key, old| old_members.push((key, old))) {
        old_members.clear();
    }

    let mut out = vec![b'{'];
    let mut is_set = false;
    for (key, old) in old_members {
        start_entry(&mut out, Some(key));
        if step.names(&unquote(key)) {
            out.extend(set(old, rest, value));
            is_set = true;
        } else {
            out.extend_from_slice(old);
        }
    }
    if !is_set && let Step::Name(name) = step {
        start_entry(&mut out, Some(quote(name.as_bytes()).as_bytes()));
        out.extend(set(b"{}", rest, value));
    }
    out.push(b'}');
    out
}

/// Writes what comes before a value in the open container: a comma if needed, and a member's key.
pub(super) fn start_entry(out: &mut Vec<u8>, key: Option<&[u8]>) {
    if !matches!(out.last(), Some(b'{' | b'[')) {
        out.push(b',');
    }
    if let Some(key) = key {
        out.extend_from_slice(key);
        out.push(b':');
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::json::Path;

    fn with(text: &str, path: &str, value: &str) -> String {
        let path = Path::parse(path).unwrap();
        String::from_utf8(set(text.as_bytes(), &path.0, value.as_bytes())).unwrap()
    }

    #[test]
    fn missing_objects_are_made_on_the_way() {
        assert_eq!(
            with(r#"{"z":1.0}"#, ".a.b", "x\""),
            r#"{"z":1.0,"a":{"b":"x\""}}"#
        );
        assert_eq!(with("not JSON", ".a", "x"), r#"{"a":"x"}"#);
    }

    #[test]
    fn digits_stay_a_number_only_where_they_replace_one() {
        assert_eq!(with(r#"{"a":1}"#, ".a", "22"), r#"{"a":22}"#);
        assert_eq!(with(r#"{"a":1}"#, ".a", "2x"), r#"{"a":"2x"}"#);
        assert_eq!(with(r#"{"a":"1"}"#, ".a", "22"), r#"{"a":"22"}"#);
    }

    #[test]
    fn an_array_is_edited_but_never_grows() {
        assert_eq!(with("[{},{}]", ".1.a", "x"), r#"[{},{"a":"x"}]"#);
        assert_eq!(with("[{},{}]", ".2.a", "x"), "[{},{}]");
    }
}
