//! Providers by name: the embedded files, and the user's own on top.

use std::collections::BTreeMap;
use std::path::Path;

use super::Definition;
use super::definition::Setting;
use crate::config::{
    At, FromYaml, Name, Node, Reader, Secret, SecretRef, Table, Value, did_you_mean, random_hex,
};

const EMBEDDED: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/providers.rs"));
const MAX_EXTENDS: usize = 16;

#[derive(Default)]
pub struct Catalog {
    /// Name to path and text. The text is absent if the file could not be read, which has been reported.
    own: BTreeMap<String, (String, Option<String>)>,
}

impl Catalog {
    /// Reads `dir`, which may be absent.
    pub fn load(dir: &Path, reader: &mut Reader) -> Self {
        reader.watch(dir);
        let mut catalog = Self::default();
        let paths = match std::fs::read_dir(dir) {
            Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Vec::new(),
            Err(error) => reader
                .problems
                .add(&At::file(&dir.display().to_string()), error.to_string())
                .unwrap_or_default(),
        };
        for path in paths.iter().filter(|path| {
            path.extension()
                .is_some_and(|ending| ending == "yaml" || ending == "yml")
        }) {
            let (name, file) = (
                path.file_stem().unwrap_or_default().to_string_lossy(),
                path.display().to_string(),
            );
            // Editors and archivers leave hidden copies beside real files.
            if name.starts_with('.') {
                continue;
            }
            let at = At::file(&file);
            if Name::new(&name).is_none() {
                reader.problems.note(
                    &at,
                    "rename the file: a provider's name has only letters, digits, `-` and `_`",
                );
            } else if catalog
                .own
                .insert(name.into(), (file, reader.file(path, &at)))
                .is_some()
            {
                reader.problems.note(
                    &at,
                    "there is both a .yaml and a .yml file of this name; keep one",
                );
            }
        }
        catalog
    }

    pub fn own_names(&self) -> impl Iterator<Item = &str> {
        self.own.keys().map(String::as_str)
    }

    pub fn names(&self) -> Vec<&str> {
        let mut names: Vec<&str> = EMBEDDED
            .iter()
            .map(|(name, _)| *name)
            .chain(self.own_names())
            .collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.own
            .get(name)
            .map_or_else(|| embedded(name), |(_, text)| text.as_deref())
    }

    pub fn unknown(&self, name: &str) -> String {
        let fix = did_you_mean(name, self.names());
        format!(
            "unknown provider `{}`; {fix} (`hookweir providers list` names them all)",
            name.escape_debug()
        )
    }

    /// The definition that `node` names or holds inline, with all that it extends merged in.
    pub fn resolve(&self, node: &Node, reader: &mut Reader) -> Option<Node> {
        self.resolve_below(node, &mut Vec::new(), reader)
    }

    fn resolve_below(
        &self,
        node: &Node,
        chain: &mut Vec<String>,
        reader: &mut Reader,
    ) -> Option<Node> {
        let own = match node.value {
            Value::Map(_) => node.clone(),
            _ => {
                let name: String = reader.text(node)?.trim().into();
                // A file that extends its own name builds on the embedded one that it replaces.
                let (file, text) = match (
                    self.own.get(&name).filter(|_| !chain.contains(&name)),
                    embedded(&name),
                ) {
                    (Some((file, text)), _) => (file.clone(), text.as_deref()?),
                    (None, Some(text)) if chain.len() < MAX_EXTENDS => {
                        (format!("built-in {name}.yaml"), text)
                    }
                    _ if chain.contains(&name) => {
                        return reader.problems.add(
                            &node.at,
                            format!("`{name}` extends itself; break the circle"),
                        );
                    }
                    _ => return reader.problems.add(&node.at, self.unknown(&name)),
                };
                chain.push(name);
                Node::parse(&file, text, false, &mut reader.problems)?
            }
        };
        match own.get("extends") {
            Some(parent) => Some(own.over(&self.resolve_below(parent, chain, reader)?)),
            None => Some(own),
        }
    }

    /// A provider on its own, with stand-ins for the settings that a source would give.
    pub fn preview(&self, name: &str, reader: &mut Reader) -> Option<Definition> {
        let node = self.resolve(
            &Node::new(&At::file(name), Value::Text(name.into())),
            reader,
        )?;
        Definition::compile(&node, None, reader)
    }
}

fn embedded(name: &str) -> Option<&'static str> {
    EMBEDDED
        .iter()
        .find(|(own, _)| *own == name)
        .map(|(_, text)| *text)
}

impl Definition {
    /// `given` is a source's place and its `settings`.
    pub fn compile(
        node: &Node,
        given: Option<(&At, &Table<SecretRef>)>,
        reader: &mut Reader,
    ) -> Option<Self> {
        let declared: Table<Setting> = node
            .get("settings")
            .map_or_else(Table::absent, |node| Table::read(node, reader))?;
        let names = || declared.0.iter().map(|(name, _)| name.as_str());
        for (name, value) in given
            .iter()
            .flat_map(|(_, table)| &table.0)
            .filter(|(name, _)| !names().any(|own| own == name))
        {
            let fix = did_you_mean(name, names());
            reader.problems.note(
                &value.at,
                format!(
                    "the provider has no setting `{}`; {fix}",
                    name.escape_debug()
                ),
            );
        }
        let values = declared
            .0
            .iter()
            .map(|(name, setting)| (name.clone(), setting.value(name, given, reader)));
        reader.settings = values.collect();
        let definition =
            reader.cleanly(|reader| Self::read(node, reader).inspect(|read| read.check(reader)));
        reader.settings.clear();
        definition
    }
}

impl Setting {
    fn value(
        &self,
        name: &str,
        given: Option<(&At, &Table<SecretRef>)>,
        reader: &mut Reader,
    ) -> Option<Secret> {
        let stand_in = Secret::new(
            self.default
                .as_deref()
                .or(self.values.first().map(String::as_str))
                .unwrap_or("unset"),
        );
        let Some((at, table)) = given else {
            return Some(stand_in);
        };
        // After a mistake the stand-in lets the rest of the file be checked. The load has failed by then.
        match table.0.iter().find(|(own, _)| own == name) {
            Some((_, reference)) => match reference.resolve_or(reader, random_hex) {
                Some(value)
                    if self.values.is_empty()
                        || self.values.iter().any(|one| one == value.expose()) =>
                {
                    return Some(value);
                }
                Some(_) => reader.problems.note(
                    &reference.at,
                    format!("`{name}` must be one of: {}", self.values.join(", ")),
                ),
                None => {}
            },
            None if self.default.is_some() => {}
            None if self.optional => return None,
            None => reader.problems.note(
                at,
                format!("add `settings: {{ {name}: … }}`. {}", self.description),
            ),
        }
        Some(stand_in)
    }
}
