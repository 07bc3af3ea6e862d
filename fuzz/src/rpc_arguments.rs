//! A JSON-RPC call's arguments, as JSON and as a URL's query.

use serde_json::value::RawValue;
use sheaf_comet::arguments::{Arguments, Encoding};

const NAMES: &[&str] = &["tx", "height", "query"];

pub fn run(bytes: &[u8]) -> bool {
    let arguments = match serde_json::from_slice::<&RawValue>(bytes) {
        Ok(json) => Arguments::of_json("call", NAMES, Some(json)),
        Err(_) => Arguments::of_url("call", NAMES, [bytes, b""]),
    };
    let Ok(arguments) = arguments else { return false };
    let spellings = [Encoding::Base64, Encoding::Hex].map(|encoding| arguments.bytes("tx", encoding).is_ok());
    let (height, query) = (arguments.parsed::<i64>("height", ""), arguments.optional::<String>("query", ""));
    spellings.contains(&true) && height.is_ok() && query.is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        r#"{"tx": "YT0x", "height": "5", "query": null}"#,
        r#"["613d31", 5, "a.b = 'c'"]"#,
        r#"tx=0x613d31&height=5&query="a.b+%3D+'c'"&_=1"#,
        r#"tx="a\u003d1"&height="5""#,
    ];
    seeds.map(Vec::from).into()
}
