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

#[test]
fn a_genesis_time_may_have_an_offset_from_utc() {
    let time =
        |text| apply(&[&format!("abci.genesis_time={text}")]).map(|(_, config)| config.abci_genesis_time_ms);
    for same in ["2026-01-31T17:30:00.5+05:30", "2026-01-31T04:00:00.5-08:00", "2026-01-31T12:00:00.5+00:00"]
    {
        assert_eq!(time(same).unwrap(), time("2026-01-31T12:00:00.5Z").unwrap(), "{same}");
    }
    for wrong in [
        "2026-01-31T12:00:00",
        "2026-01-31T12:00:00+24:00",
        "2026-01-31T12:00:00+0530",
        "2026-01-31T12:00:00Z+05:30",
        "2026-01-31T12:00:00+00:00+05:30",
        "1970-01-01T00:00:00+00:01",
        "9999-12-31T23:59:59-00:01",
        "ééé:é",
    ] {
        assert_fails(time(wrong), "+05:30");
    }
}
