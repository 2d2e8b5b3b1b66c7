//! A provider's file, compiled once for all the sources that can share the result.
//!
//! Templates refer to settings by slot, so sources with different values share one definition. The
//! exception is a file that pastes a setting into other text, such as a URL. Its sources share a
//! definition only if all their values are the same.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;

use super::{Configured, Definition, GivenSettings, Setting, rules, setting};
use crate::config::{FromYaml, Node, OrNone, Reader, Secret, Slot, Table};
use crate::sweep::sweep;

pub struct ProviderFile {
    /// With all that it extends merged in.
    node: Node,
    declared: Table<Setting>,
    compiled: Mutex<HashMap<Variant, Weak<Definition>>>,
}

/// All that a compiled definition depends on, besides its file.
#[derive(PartialEq, Eq, Hash)]
struct Variant {
    /// For each setting, the slots of its values.
    slots: Vec<Vec<Slot>>,
    tolerance: Option<OrNone<Duration>>,
    /// Set if one of them was pasted.
    values: Option<Arc<[Secret]>>,
}

impl ProviderFile {
    pub fn read(node: Node, reader: &mut Reader) -> Option<Self> {
        let declared = match node.get("settings") {
            Some(settings) => Table::read(settings, reader)?,
            None => Table::default(),
        };
        Some(Self {
            node,
            declared,
            compiled: Mutex::default(),
        })
    }

    /// Without `given`, the settings have stand-ins. `tolerance` replaces the file's own.
    pub fn configure(
        &self,
        given: Option<GivenSettings>,
        tolerance: Option<OrNone<Duration>>,
        reader: &mut Reader,
    ) -> Option<Configured> {
        // The settings come first, because the rest of the file refers to them.
        setting::bind_all(&self.declared, given, reader);
        let values = setting::fill_slots(reader).into();
        let definition = self.definition(&values, tolerance, reader);
        reader.settings.clear();
        reader.list_settings.clear();
        Some(Configured {
            definition: definition?,
            values,
        })
    }

    fn definition(
        &self,
        values: &Arc<[Secret]>,
        tolerance: Option<OrNone<Duration>>,
        reader: &mut Reader,
    ) -> Option<Arc<Definition>> {
        let mut variant = Variant {
            slots: slots(reader),
            tolerance,
            values: None,
        };
        if let Some(shared) = self.find(&variant) {
            return Some(shared);
        }
        variant.values = Some(values.clone());
        if let Some(shared) = self.find(&variant) {
            return Some(shared);
        }

        reader.has_pasted_setting = false;
        let definition = Arc::new(self.compile(tolerance, reader)?);
        if !reader.has_pasted_setting {
            variant.values = None;
        }
        let mut compiled = self.compiled.lock();
        sweep(&mut compiled, |definition| definition.strong_count() > 0);
        compiled.insert(variant, Arc::downgrade(&definition));
        Some(definition)
    }

    fn find(&self, variant: &Variant) -> Option<Arc<Definition>> {
        self.compiled.lock().get(variant)?.upgrade()
    }

    fn compile(
        &self,
        tolerance: Option<OrNone<Duration>>,
        reader: &mut Reader,
    ) -> Option<Definition> {
        reader.cleanly(|reader| {
            let mut definition = Definition::read(&self.node, reader)?;
            rules::check(&definition, reader);
            if let Some(OrNone(tolerance)) = tolerance {
                definition.set_tolerance(tolerance);
            }
            Some(definition)
        })
    }
}

fn slots(reader: &Reader) -> Vec<Vec<Slot>> {
    let single = reader.settings.values().map(|value| vec![value.slot]);
    let lists = reader.list_settings.values();
    single
        .chain(lists.map(|list| list.iter().map(|value| value.slot).collect()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::At;
    use crate::config::testing::{node, read};
    use crate::provider::Scope;
    use crate::provider::testing::{post, text};

    /// The provider for each source's `settings`, all from one file.
    fn configure<const N: usize>(yaml: &str, settings: [&str; N]) -> [Configured; N] {
        let mut reader = Reader::default();
        let file = ProviderFile::read(node(yaml), &mut reader).unwrap();
        settings.map(|values| {
            let given = GivenSettings {
                at: &At::default(),
                values: &read(values),
            };
            file.configure(Some(given), None, &mut reader).unwrap()
        })
    }

    fn are_shared(one: &Configured, other: &Configured) -> bool {
        Arc::ptr_eq(&one.definition, &other.definition)
    }

    #[test]
    fn sources_share_a_definition_and_each_reads_its_own_settings() {
        let [one, other] = configure(
            "settings: { shop: { public: true } }
verify: { algorithm: token, token: { header: T } }
type: '{settings.shop}'",
            ["shop: a", "shop: b"],
        );
        assert!(are_shared(&one, &other));
        let kind = |own: &Configured| {
            let choice = own.r#type.as_ref().unwrap();
            choice.render(&Scope::new(&post(""), own)).map(text)
        };
        assert_eq!(kind(&one).unwrap(), "a");
        assert_eq!(kind(&other).unwrap(), "b");
    }

    #[test]
    fn a_pasted_setting_is_shared_only_with_the_same_value() {
        for check in [
            "token: { header: '{settings.name}' }",
            "token: { header: T }, when: { field: '{header.{settings.name}}', exists: true }",
        ] {
            let yaml =
                format!("settings: {{ name: {{}} }}\nverify: {{ algorithm: token, {check} }}");
            let [a, b, a_again] = configure(&yaml, ["name: a", "name: b", "name: a"]);
            assert!(!are_shared(&a, &b), "{check}");
            assert!(are_shared(&a, &a_again), "{check}");
        }
    }

    #[test]
    fn a_list_of_another_length_or_a_missing_value_is_not_shared() {
        let [none, one, two, two_others] = configure(
            "settings: { to: { list: true, optional: true } }
verify: { algorithm: token, token: { header: T }, require: { field: '{json.to}', in: '{settings.to}' } }",
            ["{}", "to: a", "to: [a, b]", "to: [c, d]"],
        );
        assert!(!are_shared(&none, &one));
        assert!(!are_shared(&one, &two));
        assert!(are_shared(&two, &two_others));
    }
}
