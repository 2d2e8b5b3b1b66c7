//! Providers by name: the embedded files, and the user's own on top.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use parking_lot::Mutex;

use super::template::TYPES_SETTING;
use super::{Configured, Definition, GivenSettings, ProviderFile};
use crate::config::{At, Name, Node, Reader, Table, Value, did_you_mean};

/// The name and text of each file in `providers/`.
const EMBEDDED: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/providers.rs"));
/// What messages put before the name of an embedded file.
const BUILT_IN: &str = "built-in ";
const MAX_EXTENDS: usize = 16;
/// These keys describe the `id` beside them, so a file that sets its own does not inherit them.
const PART_OF_THE_ID: [&str; 2] = ["id_scope", "former_id"];

#[derive(Default)]
pub struct Catalog {
    own: BTreeMap<String, OwnFile>,
    /// The files that sources have named so far.
    in_use: Mutex<HashMap<String, Arc<ProviderFile>>>,
}

struct OwnFile {
    path: String,
    /// It is `None` if the file could not be read, which has been reported.
    text: Option<String>,
}

impl Catalog {
    /// Reads `dir`, which may be absent.
    pub fn load(dir: &Path, reader: &mut Reader) -> Self {
        reader.watch(dir);
        let mut catalog = Self::default();
        match yaml_files(dir) {
            Ok(paths) => {
                for path in paths {
                    catalog.add_file(&path, reader);
                }
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => reader.note(&At::file(&dir.display().to_string()), error.to_string()),
        }
        catalog
    }

    fn add_file(&mut self, path: &Path, reader: &mut Reader) {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        // Editors and archivers leave hidden copies beside real files.
        if name.starts_with('.') {
            return;
        }
        let at = At::file(&path.display().to_string());
        if Name::new(&name).is_none() {
            let message =
                "rename the file: a provider's name has only letters, digits, `-` and `_`";
            reader.note(&at, message);
            return;
        }

        let file = OwnFile {
            path: path.display().to_string(),
            text: reader.file(path, &at),
        };
        if self.own.insert(name.into(), file).is_some() {
            let message = "there is both a .yaml and a .yml file of this name; keep one";
            reader.note(&at, message);
        }
    }

    pub fn own_names(&self) -> impl Iterator<Item = &str> {
        self.own.keys().map(String::as_str)
    }

    pub fn names(&self) -> Vec<&str> {
        let embedded = EMBEDDED.iter().map(|(name, _)| *name);
        let mut names: Vec<_> = embedded.chain(self.own_names()).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The catalog's own spelling. Case matters only between names that are otherwise equal.
    pub fn spelling<'a>(&'a self, name: &'a str) -> &'a str {
        if self.own.contains_key(name) || embedded(name).is_some() {
            return name;
        }
        let mut names = self
            .own_names()
            .chain(EMBEDDED.iter().map(|(name, _)| *name));
        names
            .find(|own| own.eq_ignore_ascii_case(name))
            .unwrap_or(name)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        let name = self.spelling(name);
        match self.own.get(name) {
            Some(file) => file.text.as_deref(),
            None => embedded(name),
        }
    }

    /// The message for a name that is not in the catalog.
    pub fn unknown(&self, name: &str) -> String {
        let fix = did_you_mean(name, self.names());
        format!(
            "unknown provider `{}`; {fix} (`hookweir providers list` names them all)",
            name.escape_debug()
        )
    }

    /// A provider on its own, with stand-ins for the settings that a source would give.
    pub fn preview(&self, name: &str, reader: &mut Reader) -> Option<Configured> {
        let node = self.resolve(&Node::text(&At::file(name), name), reader)?;
        Definition::compile(&node, None, reader)
    }

    /// A provider as a source without `settings` has it, if it needs none.
    pub fn without_settings(&self, name: &str) -> Option<Configured> {
        let at = At::default();
        let given = GivenSettings {
            at: &at,
            values: &Table::default(),
        };
        Reader::default().cleanly(|reader| {
            let file = self.file(&Node::text(&at, name), reader)?;
            file.configure(Some(given), None, reader)
        })
    }

    /// The file that `node` names, which all who name it share, or the one that it holds inline.
    pub fn file(&self, node: &Node, reader: &mut Reader) -> Option<Arc<ProviderFile>> {
        let read = |reader: &mut Reader| {
            let file = ProviderFile::read(self.resolve(node, reader)?, reader);
            file.map(Arc::new)
        };
        if matches!(node.value, Value::Map(_)) {
            return read(reader);
        }
        let name = self.spelling(reader.text(node)?.trim()).to_owned();
        if let Some(file) = self.in_use.lock().get(&name) {
            return Some(file.clone());
        }
        let count_before = reader.problems.count();
        let file = read(reader)?;
        // A file with a mistake is read again, so that no source of it loads.
        if reader.problems.count() == count_before {
            self.in_use.lock().insert(name, file.clone());
        }
        Some(file)
    }

    /// The definition that `node` names or holds inline, with all that it extends merged in.
    fn resolve(&self, node: &Node, reader: &mut Reader) -> Option<Node> {
        self.resolve_extends(node, &mut Vec::new(), reader)
    }

    /// `visited` holds the names of the files that have led to `node`.
    fn resolve_extends(
        &self,
        node: &Node,
        visited: &mut Vec<String>,
        reader: &mut Reader,
    ) -> Option<Node> {
        let own = match node.value {
            Value::Map(_) => node.clone(),
            _ => {
                let name = self.spelling(reader.text(node)?.trim()).to_owned();
                let parsed = self.parse_file(&name, &node.at, visited, reader)?;
                visited.push(name);
                parsed
            }
        };
        let Some(parent) = own.get("extends") else {
            return Some(own);
        };
        let mut inherited = self.resolve_extends(parent, visited, reader)?;
        if own.get("id").is_some() {
            inherited.remove(&PART_OF_THE_ID);
        }
        // A file's own setting of this name must not take on the built-in one's values.
        if types_setting(&own).is_some()
            && types_setting(&inherited).is_some_and(is_built_in)
            && let Some(settings) = inherited.get_mut("settings")
        {
            settings.remove(&[TYPES_SETTING]);
        }
        Some(own.over(&inherited))
    }

    fn parse_file(
        &self,
        name: &str,
        named_at: &At,
        visited: &[String],
        reader: &mut Reader,
    ) -> Option<Node> {
        // A file that extends its own name builds on the embedded one that it replaces.
        let is_visited = visited.iter().any(|earlier| earlier == name);
        if !is_visited && let Some(file) = self.own.get(name) {
            let text = file.text.as_deref()?;
            return Node::parse(&file.path, text, false, &mut reader.problems);
        }
        if visited.len() < MAX_EXTENDS
            && let Some(text) = embedded(&name.to_ascii_lowercase())
        {
            let file = format!("{BUILT_IN}{name}.yaml");
            return Node::parse(&file, text, false, &mut reader.problems);
        }

        let message = if is_visited {
            format!("`{name}` extends itself; break the circle")
        } else {
            self.unknown(name)
        };
        reader.fail(named_at, message)
    }
}

fn types_setting(definition: &Node) -> Option<&Node> {
    definition.get("settings")?.get(TYPES_SETTING)
}

fn is_built_in(node: &Node) -> bool {
    node.at.file.starts_with(BUILT_IN)
}

fn yaml_files(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let is_yaml = |path: &PathBuf| {
        path.extension()
            .is_some_and(|ending| ending == "yaml" || ending == "yml")
    };
    let paths = fs::read_dir(dir)?.flatten().map(|entry| entry.path());
    Ok(paths.filter(is_yaml).collect())
}

fn embedded(name: &str) -> Option<&'static str> {
    let (_, text) = EMBEDDED.iter().find(|(own, _)| *own == name)?;
    Some(text)
}
