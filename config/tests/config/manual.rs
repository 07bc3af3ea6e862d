//! docs/configuration.md says what the code does.

use serde_json::{Value, json};
use sheaf_config::{NodeConfig, Override};
use sheaf_types::Parameters;

const PAGE: &str = include_str!("../../../docs/configuration.md");

/// The dotted key of each value in `table`.
fn keys(table: &Value) -> Vec<String> {
    let within = |(name, value): (&String, &Value)| match value {
        Value::Object(_) => keys(value).iter().map(|key| format!("{name}.{key}")).collect(),
        _ => vec![name.clone()],
    };
    table.as_object().expect("a table").iter().flat_map(within).collect()
}

#[test]
fn every_setting_and_parameter_is_listed_with_its_default() {
    let defaults = (Parameters::for_new_network(), NodeConfig::default());
    let all = [keys(&json!(defaults.0)), keys(&defaults.1.to_json())].concat();
    for key in all.iter().filter(|key| *key != "version") {
        let row = PAGE.lines().find_map(|line| line.strip_prefix(&format!("| `{key}` | ")));
        let cell = row.unwrap_or_else(|| panic!("`{key}` is not listed")).split(" | ").next().unwrap();
        let (mut parameters, mut config) = defaults.clone();
        Override::new(key, cell.trim_matches(['`', '"'])).apply(&mut parameters, &mut config).unwrap();
        assert_eq!((parameters, config), defaults, "{key}");
    }
}
