//! Text that was meant to give way to a secret, and would be the secret itself.
//!
//! It may also be a real secret that only looks so, which is why these are warnings.

use std::sync::LazyLock;

use regex::bytes::{RegexSet, RegexSetBuilder};

/// How other tools refer to a variable or a secret.
const PLACEHOLDERS: [&str; 14] = [
    // Kubernetes, Make, Compose and the shell.
    r"\$\([^()]+\)",
    r"^\$(\$|env:)?[A-Za-z_]\w*$",
    // What a variable or a file holds is not expanded again. Ruby and Octopus have `#{NAME}`.
    r"[$#]\{[^{}]+\}",
    // Go's templates, Jinja, ERB and Caddy.
    r"\{\{.+\}\}",
    r"<%.+%>",
    r"^\{\$?[A-Za-z_][\w.:]*\}$",
    // Windows, Symfony, Maven and token replacers.
    r"^(%[\w():]+%|@[\w.]+@|__\w+__)$",
    // A YAML tag that was put in quotes.
    r"^![A-Za-z_]\w* \S+$",
    // An example that was never filled in.
    r"^<[\w .:/#-]+>$",
    r"^\w*(\.\.\.|…)$",
    // Program code.
    r"^(process\.env\.|os\.environ|os\.getenv|(?i:env)[:.(\[])",
    // Secret stores.
    r"^(op://|vault:|ref\+\w+://|arn:aws:(secretsmanager|ssm):)",
    // The name of a variable or a file, bare.
    r"^([A-Z0-9]+_)+(SECRET|TOKEN|KEY|PASSWORD)(_[A-Z0-9]+)*$",
    r"^(file:|\.\.?/|/(run|etc|var)/)",
];

/// Word processors and chat programs turn straight quotes into curly ones.
const QUOTES: [(char, char); 4] = [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')];

// Both sets give the same result on ASCII text. The Unicode one takes megabytes, so it is compiled
// only for a secret that needs it.
static FOR_ASCII: LazyLock<Option<RegexSet>> = LazyLock::new(|| {
    RegexSetBuilder::new(PLACEHOLDERS)
        .unicode(false)
        .build()
        .ok()
});
static FOR_UNICODE: LazyLock<Option<RegexSet>> = LazyLock::new(|| RegexSet::new(PLACEHOLDERS).ok());

/// The warning does not repeat the text. `is_remote` is for one that was given to the API.
pub fn warning_about(secret: &str, is_remote: bool) -> Option<&'static str> {
    let text = secret.trim();
    let within_quotes = QUOTES
        .iter()
        .find_map(|(open, close)| text.strip_prefix(*open)?.strip_suffix(*close));
    let is_placeholder = is_placeholder(within_quotes.unwrap_or(text));
    if is_placeholder && is_remote {
        Some("this looks like a placeholder or a secret's name, and that very text is used")
    } else if is_placeholder {
        Some(
            "this looks like a placeholder or a secret's name, and that very text is used; \
             write a variable as ${NAME}, and a file as { file: PATH }",
        )
    } else if within_quotes.is_some() {
        Some("this value has quotes around it, which count as part of it; remove them")
    } else {
        None
    }
}

fn is_placeholder(text: &str) -> bool {
    let set = if text.is_ascii() {
        &FOR_ASCII
    } else {
        &FOR_UNICODE
    };
    set.as_ref()
        .is_some_and(|set| set.is_match(text.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_placeholders_of_other_tools_are_known() {
        for text in [
            "$(NAME)",
            "user:$(PASSWORD)",
            "$name",
            "$env:NAME",
            "${NAME}",
            "#{Name}",
            "{{ .Env.NAME }}",
            "<%= ENV['NAME'] %>",
            "{env.NAME}",
            "{$NAME}",
            "%NAME%",
            "%env(NAME)%",
            "@name@",
            "__NAME__",
            "<your secret>",
            "<clé secrète>",
            "whsec_…",
            "process.env.NAME",
            "env:NAME",
            "ENV[NAME]",
            "op://vault/item/field",
            "file:/run/secret",
            "/run/secrets/name",
            "STRIPE_WEBHOOK_SECRET",
        ] {
            assert!(
                warning_about(text, false).unwrap().contains("${NAME}"),
                "{text}"
            );
        }
    }

    #[test]
    fn real_secrets_and_keys_pass() {
        for text in [
            "whsec_a2V5+/=",
            "pa$word",
            "$2b$12$abc",
            "100%",
            "!pa55word",
            "user:p{a}ss",
            "environment",
            "\"",
            r#"{"keys":[{"kty":"OKP"}]}"#,
            "https://example.com/a%20b%20c",
        ] {
            assert_eq!(warning_about(text, false), None, "{text}");
        }
    }
}
