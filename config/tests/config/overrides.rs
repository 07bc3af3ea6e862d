use std::time::Duration;

use sheaf_config::{NodeConfig, Override, SettingError};
use sheaf_types::{Parameters, Variant};

use crate::assert_fails;

fn apply(overrides: &[&str]) -> Result<(Parameters, NodeConfig), SettingError> {
    let (mut parameters, mut config) = Default::default();
    for text in overrides {
        text.parse::<Override>()?.apply(&mut parameters, &mut config)?;
    }
    Ok((parameters, config))
}

#[test]
fn each_override_reaches_the_parameter_or_setting_that_it_names() {
    let (parameters, config) =
        apply(&["variant=basic", "delta=1s", "pipeline_depth=2", "max_block_bytes=2MiB", "api.workers=4"])
            .unwrap();
    let expected = Parameters {
        variant: Variant::Basic,
        delta: Duration::from_secs(1),
        pipeline_depth: 2,
        max_block_bytes: 2 << 20,
        ..Parameters::default()
    };
    assert_eq!((parameters, config.api.workers), (expected, 4));
}

#[test]
fn a_bad_override_is_explained() {
    let cases = [
        ("delta", "is not KEY=VALUE"),
        ("pipline_depth=1", "did you mean `pipeline_depth`?"),
        ("tx_indx=true", "did you mean `tx_index`?"),
        ("variant=slow", "expected `basic` or `fast`"),
        ("pipeline_depth=many", "`pipeline_depth` cannot be `many`; expected a value such as 16"),
        ("pipeline_depth=-1", "`pipeline_depth` cannot be `-1`"),
        ("delta=5", "`delta` cannot be `5`"),
    ];
    for (text, expected) in cases {
        assert_fails(apply(&[text]), expected);
    }
}

#[test]
fn a_node_setting_is_not_taken_for_a_parameter() {
    assert_fails(Override::new("app", "kv").apply_to_parameters(&mut Parameters::default()), "node.toml");
}
