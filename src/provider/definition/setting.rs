//! The values that a provider file asks each source for.

use crate::config::{
    At, Located, Many, Reader, Secret, SecretRef, SettingValue, Slot, Table, did_you_mean,
    random_hex, section,
};
use crate::provider::template::Pattern;

/// What a source writes for one setting.
pub type GivenValues = Located<Many<SecretRef>>;

/// The `settings` of one source.
#[derive(Clone, Copy)]
pub struct GivenSettings<'a> {
    /// The place of the source.
    pub at: &'a At,
    pub values: &'a Table<GivenValues>,
}

section! {
    pub struct Setting {
        /// What to put here.
        description: String = "",
        /// The value when the source gives none.
        default: Option<String>,
        /// Whether it may have no value at all.
        optional: bool = "false",
        /// An optional setting is needed after all if these other settings have these values.
        required_if: Table<String>,
        /// The allowed values.
        values: Many<String>,
        /// A regular expression that the whole value must match.
        pattern: Option<Pattern>,
        /// A value of the right shape, for messages and for `serve --dev`.
        example: Option<String>,
        /// Whether a source may give several values.
        list: bool = "false",
        /// Says that it is no password, so a field that is compared with it stays in the event.
        public: bool = "false",
    }
}

impl Setting {
    /// Whether a source that leaves it out fails to load, given the others' values.
    pub fn is_required(&self, value_of: impl Fn(&str) -> Option<String>) -> bool {
        let holds = |(name, wanted): &(String, String)| value_of(name).as_ref() == Some(wanted);
        let is_called_for = !self.required_if.is_empty() && self.required_if.iter().all(holds);
        self.default.is_none() && (!self.optional || is_called_for)
    }

    /// After a mistake this gives the stand-in, so that the rest of the file can still be checked.
    /// The load has failed by then.
    fn given(&self, name: &str, given: &GivenValues, reader: &mut Reader) -> Vec<Secret> {
        let count = given.value.len();
        let mistake = if count != 1 && !self.list {
            "expected one value, not a list"
        } else if count == 0 && self.default.is_none() {
            "the list is empty; add a value"
        } else {
            let values = given
                .value
                .iter()
                .map(|one| self.checked(name, one, reader));
            return values
                .map(|value| value.unwrap_or_else(|| self.stand_in()))
                .collect();
        };
        reader.note(&given.at, mistake);
        vec![self.stand_in()]
    }

    fn checked(&self, name: &str, reference: &SecretRef, reader: &mut Reader) -> Option<Secret> {
        let invent = || self.allowed_value().cloned().or_else(random_hex);
        let value = reference.resolve_or(reader, invent)?;
        let text = value.expose();
        if !self.values.is_empty() && !self.values.iter().any(|allowed| allowed == text) {
            let message = format!("`{name}` must be one of: {}", self.values.join(", "));
            return reader.fail(&reference.at, message);
        }
        if let Some(pattern) = &self.pattern
            && !pattern.fits(text.as_bytes())
        {
            let shape = match &self.example {
                Some(example) => format!("look like {example}"),
                None => format!("match {pattern}"),
            };
            let message = format!("`{name}` must {shape}. {}", self.description);
            return reader.fail(&reference.at, message);
        }
        Some(value)
    }

    fn allowed_value(&self) -> Option<&String> {
        self.example.as_ref().or(self.values.first())
    }

    /// The default, or else some value that is allowed.
    fn stand_in(&self) -> Secret {
        let known = self.default.as_ref().or(self.allowed_value());
        Secret::new(known.map_or("unset", String::as_str))
    }

    /// An optional setting that is left out has one text, which is `None`.
    fn bind(&self, name: &str, texts: Vec<Option<Secret>>, reader: &mut Reader) {
        let value = |text| SettingValue {
            text,
            slot: Slot {
                index: None,
                is_public: self.public,
            },
        };
        let mut texts = texts.into_iter();
        if self.list {
            let values = texts.map(value).collect();
            reader.list_settings.insert(name.into(), values);
        } else {
            reader
                .settings
                .insert(name.into(), value(texts.next().flatten()));
        }
    }
}

/// Gives `reader` the value of each declared setting. Without a source, each has its stand-in.
pub fn bind_all(declared: &Table<Setting>, given: Option<GivenSettings>, reader: &mut Reader) {
    let Some(given) = given else {
        for (name, setting) in declared.iter() {
            setting.bind(name, vec![Some(setting.stand_in())], reader);
        }
        return;
    };
    report_undeclared(declared, given, reader);
    for (name, setting) in declared.iter() {
        let texts = match given.values.get(name) {
            Some(values) => {
                let texts = setting.given(name, values, reader);
                texts.into_iter().map(Some).collect()
            }
            None => vec![setting.default.as_ref().map(Secret::new)],
        };
        setting.bind(name, texts, reader);
    }

    // Whether a setting is needed may depend on the others, so this comes last.
    for (name, setting) in declared.iter() {
        let value_of = |other: &str| Some(reader.settings.get(other)?.or_empty().into());
        if given.values.get(name).is_none() && setting.is_required(value_of) {
            let message = format!("add `settings: {{ {name}: … }}`. {}", setting.description);
            reader.problems.note_missing(given.at, "settings", message);
            setting.bind(name, vec![Some(setting.stand_in())], reader);
        }
    }
}

/// Gives each value that `reader` has a slot, and returns the values in the order of their slots.
pub fn fill_slots(reader: &mut Reader) -> Vec<Secret> {
    let mut values = Vec::new();
    let of_lists = reader.list_settings.values_mut().flatten();
    for value in reader.settings.values_mut().chain(of_lists) {
        if let Some(text) = &value.text {
            value.slot.index = Some(values.len());
            values.push(text.clone());
        }
    }
    values
}

fn report_undeclared(declared: &Table<Setting>, given: GivenSettings, reader: &mut Reader) {
    for (name, values) in given.values.iter() {
        if declared.get(name).is_none() {
            let fix = did_you_mean(name, declared.keys().map(String::as_str));
            let message = format!(
                "the provider has no setting `{}`; {fix}",
                name.escape_debug()
            );
            reader.note(&values.at, message);
            reader.problems.mark_faulty(given.at, "settings");
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::outcome::Code;
    use crate::provider::check::Proof;
    use crate::provider::testing::{
        SECRET, post, provider_with, refusal, source_problems, with_header,
    };

    const ACCOUNTS: &str = "
settings: { account: { list: true, pattern: 'a\\d', example: a0 } }
verify:
  algorithm: token
  token: { header: X-Token }
  require: { field: '{json.to}', in: [ping, 'to {settings.account|after a}'] }";

    #[test]
    fn an_item_that_names_a_list_setting_stands_for_each_of_its_values() {
        let provider = provider_with(ACCOUNTS, "account: [a1, a2]");
        let refusal = |to| refusal(&provider, &post(&format!(r#"{{"to":"{to}"}}"#)));
        for to in ["ping", "to 1", "to 2"] {
            assert_eq!(refusal(to), None, "{to}");
        }
        assert_eq!(refusal("to 0"), Some(Code::RequirementFailed));
    }

    #[test]
    fn a_value_of_the_wrong_shape_or_number_is_named() {
        let single = ACCOUNTS.replace("list: true, ", "");
        let misused = ACCOUNTS.replace(
            "in: [ping, 'to {settings.account|after a}']",
            "equals: '{settings.account}'",
        );
        for (yaml, settings, message) in [
            (ACCOUNTS, "account: [a1, a22]", "must look like a0"),
            (ACCOUNTS, "account: []", "the list is empty"),
            (&single, "account: [a1, a2]", "expected one value"),
            (&misused, "account: a1", "use it where a list can stand"),
        ] {
            let report = source_problems(yaml, settings);
            assert!(report.contains(message), "{settings}: {report}");
        }
    }

    #[test]
    fn an_optional_setting_may_be_needed_because_of_another() {
        let yaml = "
settings:
  app: { optional: true, required_if: { mode: live } }
  mode: { default: live }
verify: { algorithm: token, token: { header: X-Token } }";
        assert!(source_problems(yaml, "{}").contains("add `settings: { app: … }`"));
        assert_eq!(source_problems(yaml, "mode: test"), "");
    }

    #[test]
    fn a_setting_can_name_a_header_in_a_template() {
        let provider = provider_with(
            "settings: { name: {} }
verify:
  algorithm: token
  token: { header: X-Token }
  require: { field: '{header.{settings.name}|before -}', equals: s3cr3t }",
            "name: X-Own",
        );
        let request = with_header(post(""), "x-own", format!("{SECRET}-"));
        assert_eq!(refusal(&provider, &request), None);
        assert!(refusal(&provider, &post("")).is_some());
    }

    #[test]
    fn an_optional_list_that_is_left_out_is_unset_and_not_empty() {
        let leaf = |check: &str| {
            let yaml = format!("settings: {{ a: {{ list: true, optional: true }} }}\n{check}");
            provider_with(&yaml, "{}").definition.verify.leaves()[0].clone()
        };
        let signature =
            leaf("verify: { algorithm: rfc9421-hmac-sha256, components: '{settings.a}' }");
        let Proof::HttpSignature(rules) = signature.proof else {
            panic!("this is no message signature");
        };
        assert_eq!(rules.components, ["content-digest"]);

        let token = leaf(
            "verify: { algorithm: jwt-HS256, token: { header: T }, claims: { aud: '{settings.a}' } }",
        );
        assert_eq!(token.jwt().unwrap().required_claims().count(), 0);
    }
}
