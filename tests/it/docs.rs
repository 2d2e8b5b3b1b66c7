//! The docs say what the code does.

use std::fs;

use crate::support::*;

#[test]
fn every_yaml_example_loads() {
    let mut folder = Daemon::offline("");
    let (authority, variable) = (
        Authority::new("docs"),
        regex::Regex::new(r"\$\{[A-Z_]+\}").unwrap(),
    );
    let server = authority.issue("localhost");
    let named = [
        ("certs/cert.pem", server.cert),
        ("certs/key.pem", server.key),
        ("certs/ca.pem", authority.pem()),
        ("schemas/push.json", "{}".into()),
    ];
    named
        .into_iter()
        .for_each(|(name, text)| folder.write(name, text));
    folder.write("secrets/example", "c2VjcmV0");
    folder.env.push(("EXAMPLE", "c2VjcmV0".into()));
    let (file, mut count) = (regex::Regex::new(r"file: [\w/.-]+").unwrap(), 0);
    for page in files(&root().join("docs"))
        .into_iter()
        .chain([root().join("README.md")])
        .filter(|path| path.extension().unwrap() == "md")
    {
        for block in fs::read_to_string(&page)
            .unwrap()
            .split("```yaml\n")
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap())
        {
            let block = file.replace_all(block, "file: secrets/example");
            let block = variable.replace_all(&block, "$${EXAMPLE}");
            match block.strip_prefix("# providers/") {
                Some(rest) => folder.write(
                    &format!("providers/{}", rest.split([',', '\n']).next().unwrap()),
                    block.as_bytes(),
                ),
                None if block.lines().any(|line| line.starts_with("sources:")) => {
                    folder.write("config.yaml", block.as_bytes())
                }
                None => folder.write("config.yaml", format!("{block}{GITHUB}")),
            }
            if block.starts_with("# providers/") {
                folder.configure(GITHUB);
            }
            let ran = folder.run(&["check"]);
            assert!(ran.ok, "{}:\n{block}\n{}", page.display(), ran.err);
            count += 1;
        }
    }
    assert!(count > 10);
}

/// After adding a provider, run this with `UPDATE_DOCS=1`.
#[test]
fn the_provider_table_is_what_the_files_say() {
    let rows = Daemon::offline("").json("providers list");
    let row = |row: &Value| {
        let text = |key: &str| row[key].as_str().unwrap_or("none");
        let id = text("id")
            .replace("NotificationRequestItem.", "…")
            .replace("|sha256|hex", " hash");
        let id_signed = if row["id"].is_null() {
            ""
        } else if row["id_signed"] == true {
            "yes"
        } else {
            "no"
        };
        let time = match (row["time_signed"] == true, row["time_checked"] == true) {
            (true, true) => "yes",
            (true, false) => "yes, unchecked",
            (false, _) if row["time_in_token"] == true => "if in the token",
            (false, _) => "no",
        };
        let handshakes: Vec<_> = row["handshakes"]
            .as_array()
            .unwrap()
            .iter()
            .map(|one| one.as_str().unwrap())
            .collect();
        let batches = if row["batches"] == true {
            ", split"
        } else {
            ""
        };
        format!(
            "| [{0}](../providers/{0}.yaml) | {1}{batches} | {id} | {id_signed} | {time} | {2} | {3} |\n",
            text("name"),
            text("scheme"),
            handshakes.join(", "),
            text("evidence")
        )
    };
    const HEAD: &str = "| Provider | Scheme | ID | ID signed | Time signed | Handshake | Evidence |\n|---|---|---|---|---|---|---|\n";
    let path = root().join("docs/providers.md");
    let page = fs::read_to_string(&path).unwrap();
    let wanted = format!(
        "{}{HEAD}{}",
        page.split(HEAD).next().unwrap(),
        rows.as_array().unwrap().iter().map(row).collect::<String>()
    );
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, &wanted).unwrap();
    }
    assert!(
        fs::read_to_string(&path).unwrap() == wanted,
        "docs/providers.md is out of date; run this test with UPDATE_DOCS=1"
    );
}

#[test]
fn imports_run_one_way() {
    let order: Vec<String> = fs::read_to_string(root().join("src/lib.rs"))
        .unwrap()
        .lines()
        .filter_map(|line| Some(line.strip_prefix("pub mod ")?.replace(';', "")))
        .collect();
    let rank = |module: &str| {
        order
            .iter()
            .position(|own| own == module)
            .unwrap_or_else(|| panic!("{module}"))
    };
    let import = regex::Regex::new(r"crate::([a-z_]+)").unwrap();
    for path in files(&root().join("src")).iter().filter(|path| {
        path.extension().unwrap() == "rs" && !path.ends_with("lib.rs") && !path.ends_with("main.rs")
    }) {
        let module = path
            .strip_prefix(root().join("src"))
            .unwrap()
            .iter()
            .next()
            .unwrap()
            .to_string_lossy()
            .replace(".rs", "");
        for found in import.captures_iter(&fs::read_to_string(path).unwrap()) {
            assert!(
                rank(&found[1]) <= rank(&module),
                "{} imports {}",
                path.display(),
                &found[1]
            );
        }
    }
}
