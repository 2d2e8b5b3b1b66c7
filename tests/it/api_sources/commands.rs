//! `hookweir sources`, and the other commands with such a source.

use super::*;

#[test]
fn the_commands_make_rotate_and_delete_a_source_that_send_and_verify_know() {
    let (nats, daemon) = both(&with_keys("a"));
    daemon.write("acme.yaml", "provider: github\nsecret: 0123456789e1\n");
    assert_has(
        &daemon.ok("sources put acme acme.yaml"),
        &["github", "/webhooks/acme"],
    );
    assert_eq!(try_secret(&daemon, "acme", "0123456789e1"), "accepted");

    daemon.write("secret.txt", format!("\u{feff}{SECOND}\r\n"));
    assert_eq!(daemon.json("sources rotate acme secret.txt")["secrets"], 2);
    assert_eq!(daemon.json("sources retire acme")["secrets"], 1);
    assert_eq!(try_secret(&daemon, "acme", SECOND), "accepted");
    assert_eq!(try_secret(&daemon, "acme", "0123456789e1"), MISMATCH);

    assert_has(&daemon.ok("send acme --id sent"), &["accepted"]);
    wait_until("the event", || nats.ids().contains(&"sent".into()));
    daemon.write("request", daemon.ok("send acme --print"));
    assert_has(
        &daemon.ok("verify acme request"),
        &["Valid", "webhooks.acme."],
    );
    assert_eq!(
        daemon.json("events forget --source acme --id sent")["known"],
        true
    );

    assert_has(&daemon.ok("sources delete acme"), &["Deleted acme"]);
    assert_has(
        &daemon.fails("sources delete acme"),
        &["no source of this name"],
    );
    assert_has(&daemon.fails("send acme"), &["there is no source `acme`"]);
    assert_has(&daemon.ok("sources list"), &["There are no sources"]);
}

#[test]
fn put_takes_a_file_as_people_save_it_and_names_what_is_wrong_with_another() {
    let (_nats, daemon) = both(&with_keys("a"));
    let text =
        format!("\u{feff}{{\r\n\t\"provider\": \"github\",\r\n\t\"secret\": \"{FIRST}\"\r\n}}\r\n");
    daemon.write(
        "keys",
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    daemon.ok("sources put acme keys");
    assert_eq!(try_secret(&daemon, "acme", FIRST), "accepted");

    for (text, words) in [
        (FIRST.into(), "give the source's keys"),
        (String::new(), "keys"),
        (format!("provider: github\nsecret:{FIRST}"), "keys:"),
        (
            format!("{{ provider: github, secret:{FIRST} }}"),
            "a colon and a space",
        ),
        (
            "provider: github\nsecret: ${SECRET}".into(),
            "variables cannot be named",
        ),
    ] {
        daemon.write("keys", text);
        let said = daemon.fails("sources put acme keys");
        assert_has(&said, &[words]);
        assert!(!said.contains(FIRST), "{said}");
    }
    assert_has(
        &daemon.fails("sources put ../acme keys"),
        &["a source's name takes"],
    );
}
