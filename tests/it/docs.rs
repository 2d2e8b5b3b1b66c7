//! The docs say what the code does.

use std::path::Path;
use std::{env, fs};

use regex::Regex;

use crate::support::*;

/// A folder with every file and variable that the examples may name.
fn folder_for_examples() -> Daemon {
    let mut folder = Daemon::offline("");
    let authority = Authority::new("docs");
    let server = authority.issue("localhost");
    folder.write("certs/cert.pem", server.cert);
    folder.write("certs/key.pem", server.key);
    folder.write("certs/ca.pem", authority.pem());
    folder.write("schemas/push.json", "{}");
    folder.write("secrets/example", "c2VjcmV0");
    folder.env.push(("EXAMPLE", "c2VjcmV0".into()));
    folder.env.push(("SECRETS_KEY", "5a".repeat(32)));
    folder.env.push(("URL", "https://example.com/in".into()));
    folder
}

/// The YAML blocks of a page, with each secret pointed at one that the folder has.
fn yaml_examples(page: &Path) -> Vec<String> {
    let secret_file = Regex::new(r"file: [\w/.-]+").unwrap();
    let variable = Regex::new(r"\$\{[A-Z_]+\}").unwrap();
    let text = fs::read_to_string(page).unwrap();

    let mut examples = Vec::new();
    for rest in text.split("```yaml\n").skip(1) {
        let block = rest.split("```").next().unwrap();
        let block = secret_file.replace_all(block, "file: secrets/example");
        let stand_in = |found: &regex::Captures| {
            let shapes = ["${SECRETS_KEY}", "${URL}"];
            let own = shapes
                .into_iter()
                .find(|shape| found[0].ends_with(&shape[2..]));
            own.unwrap_or("${EXAMPLE}")
        };
        examples.push(variable.replace_all(&block, stand_in).into_owned());
    }
    examples
}

/// An example is a provider file that is named in its first line, a whole config, or a part of one.
fn install_example(folder: &Daemon, example: &str) {
    if let Some(rest) = example.strip_prefix("# providers/") {
        let name = rest.split([',', '\n']).next().unwrap();
        folder.write(&format!("providers/{name}"), example);
        folder.configure(GITHUB);
    } else if example.lines().any(|line| line.starts_with("sources:")) {
        folder.write("config.yaml", example);
    } else {
        folder.write("config.yaml", format!("{example}{GITHUB}"));
    }
}

#[test]
fn every_yaml_example_loads() {
    let folder = folder_for_examples();
    let mut pages = files_ending_in("md", &root().join("docs"));
    pages.push(root().join("README.md"));

    let mut count = 0;
    for page in pages {
        for example in yaml_examples(&page) {
            install_example(&folder, &example);
            let ran = folder.run(&["check"]);
            assert!(ran.ok, "{}:\n{example}\n{}", page.display(), ran.err);
            count += 1;
        }
    }
    assert!(count > 10);
}

const TABLE_HEAD: &str = "\
| Provider | Scheme | Body signed | Time signed | ID | ID signed | Handshake | Evidence |
|---|---|---|---|---|---|---|---|
";

/// Each `category` of the built-in providers, with its heading, in the page's order.
const CATEGORIES: [(&str, &str); 13] = [
    ("payments", "Payments and accounting"),
    ("commerce", "Commerce and shipping"),
    ("code", "Code, builds and registries"),
    ("cloud", "Cloud and hosting"),
    ("monitoring", "Monitoring"),
    ("identity", "Identity"),
    ("messaging", "Messaging and calls"),
    ("email", "Email"),
    ("customers", "Customers and support"),
    ("work", "Work and documents"),
    ("content", "Content and media"),
    ("ai", "AI"),
    ("standards", "Standards and libraries"),
];

/// `provider` is one entry of `providers list --json`.
fn table_row(provider: &Value) -> String {
    let text = |key: &str| provider[key].as_str().unwrap_or("none");
    let is = |key: &str| provider[key] == true;

    let name = text("name");
    let batches = if is("batches") { ", split" } else { "" };
    let mut id = text("id").to_owned();
    if let Some(scope) = provider["id_scope"].as_str() {
        id += &format!(", within {scope}");
    }
    if is("id_conditional") {
        id += ", by kind";
    }
    let id = id
        .replace("NotificationRequestItem.", "…")
        .replace("|sha256|hex", " hash")
        .replace('|', " ");
    let id_signed = if provider["id"].is_null() {
        ""
    } else if is("id_signed") {
        "yes"
    } else {
        "no"
    };
    let time_signed = if is("time_by_check") {
        "with a signature"
    } else if is("time_signed") && is("time_checked") {
        "yes"
    } else if is("time_signed") {
        "yes, unchecked"
    } else if is("time_in_token") {
        "if in the token"
    } else {
        "no"
    };
    let handshakes: Vec<String> = serde_json::from_value(provider["handshakes"].clone()).unwrap();

    let cells: [&str; 8] = [
        &format!("[{name}](../providers/{name}.yaml)"),
        &format!("{}{batches}", text("scheme")),
        if is("body_signed") { "yes" } else { "no" },
        time_signed,
        &id,
        id_signed,
        &handshakes.join(", "),
        text("evidence"),
    ];
    format!("| {} |\n", cells.join(" | "))
}

/// After adding a provider, run this with `UPDATE_DOCS=1`.
#[test]
fn the_provider_table_is_what_the_files_say() {
    let providers = Daemon::offline("").json("providers list");
    let mut tables = String::new();
    let mut listed = 0;
    for (category, heading) in CATEGORIES {
        tables += &format!("\n### {heading}\n\n{TABLE_HEAD}");
        for provider in items(&providers)
            .iter()
            .filter(|own| own["category"] == category)
        {
            tables += &table_row(provider);
            listed += 1;
        }
    }
    assert_eq!(
        listed,
        items(&providers).len(),
        "a provider has no known category"
    );

    let path = root().join("docs/providers.md");
    let page = fs::read_to_string(&path).unwrap();
    let (introduction, _) = page
        .split_once(&format!("\n### {}", CATEGORIES[0].1))
        .unwrap();
    let wanted = format!("{introduction}{tables}");
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, &wanted).unwrap();
    }
    assert!(
        fs::read_to_string(&path).unwrap() == wanted,
        "docs/providers.md is out of date; run this test with UPDATE_DOCS=1"
    );
}

/// Each module may import only from those that `lib.rs` declares before it.
#[test]
fn imports_run_one_way() {
    let src = root().join("src");
    let lib = fs::read_to_string(src.join("lib.rs")).unwrap();
    let modules: Vec<_> = lib
        .lines()
        .filter_map(|line| line.strip_prefix("pub mod ")?.strip_suffix(';'))
        .collect();
    let rank = |module: &str| {
        let position = modules.iter().position(|own| *own == module);
        position.unwrap_or_else(|| panic!("lib.rs does not declare {module}"))
    };

    let import = Regex::new(r"crate::([a-z_]+)").unwrap();
    for path in files_ending_in("rs", &src) {
        let top_entry = path.strip_prefix(&src).unwrap().iter().next().unwrap();
        let module = top_entry.to_str().unwrap().trim_end_matches(".rs");
        if matches!(module, "lib" | "main") {
            continue;
        }
        for found in import.captures_iter(&fs::read_to_string(&path).unwrap()) {
            let imported = &found[1];
            assert!(
                rank(imported) <= rank(module),
                "{} imports {imported}",
                path.display()
            );
        }
    }
}
