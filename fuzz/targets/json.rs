//! Reading one field, and removing it, agree with a full parser.
#![no_main]

use hookweir::json::{Document, Path, Prune, prune};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let path: Path = Path::parse(".id").unwrap();
    // Long texts take another way than short ones.
    for text in [text.to_vec(), [text, &[b' '; 300]].concat()] {
        let found = Document::new(text.clone().into()).raw(&path);
        let pruned = prune(&text, &[&path.0], Prune::Named);
        let Ok(Value::Object(mut members)) = serde_json::from_slice(&text) else {
            continue;
        };
        assert_eq!(
            found.map(|raw| serde_json::from_slice::<Value>(&raw).unwrap()),
            members.remove("id")
        );
        assert_eq!(
            serde_json::from_slice::<Value>(&pruned.unwrap().unwrap_or(text)).unwrap(),
            Value::Object(members)
        );
    }
});
