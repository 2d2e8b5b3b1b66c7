//! `${NAME}` in the config's values.

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum VariableError {
    #[error("`${{` must start a variable such as ${{NAME}}; write `$${{` for the text itself")]
    Malformed,
    #[error("the variable {0} is not set; export it")]
    Unset(String),
}

/// Replaces each `${NAME}`. What a variable holds is not expanded again, and `$${` stands for a
/// literal `${`.
pub fn expand(
    mut text: &str,
    mut lookup: impl FnMut(&str) -> Option<String>,
) -> Result<String, VariableError> {
    let mut out = String::new();
    while let Some((before, after)) = text.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            out.push_str(before);
            out.push_str("${");
            text = after;
            continue;
        }
        let (name, rest) = after
            .split_once('}')
            .filter(|(name, _)| is_variable_name(name))
            .ok_or(VariableError::Malformed)?;
        let value = lookup(name).ok_or_else(|| VariableError::Unset(name.into()))?;
        out.push_str(before);
        out.push_str(&value);
        text = rest;
    }
    out.push_str(text);
    Ok(out)
}

fn is_variable_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expanded(text: &str) -> Result<String, VariableError> {
        expand(text, |name| match name {
            "A" => Some("1".into()),
            "NESTED" => Some("${A}".into()),
            _ => None,
        })
    }

    #[test]
    fn a_variable_is_replaced_once() {
        assert_eq!(expanded("x${A}${A}y").unwrap(), "x11y");
        assert_eq!(expanded("${NESTED}").unwrap(), "${A}");
    }

    #[test]
    fn other_dollar_signs_are_text() {
        assert_eq!(expanded("$A $$ $${A}").unwrap(), "$A $$ ${A}");
    }

    #[test]
    fn an_unset_or_malformed_variable_is_an_error() {
        assert_eq!(expanded("${B}"), Err(VariableError::Unset("B".into())));
        for text in ["${A", "${}", "${A:-1}"] {
            assert_eq!(expanded(text), Err(VariableError::Malformed));
        }
    }
}
