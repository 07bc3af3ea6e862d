use std::{fs, time::Duration};

use sheaf_config::{
    ApiConfig, AppKind, ConfigError, Dissemination, Home, MempoolConfig, NodeConfig, P2pConfig,
};

use crate::assert_fails;

fn load(text: &str) -> Result<NodeConfig, ConfigError> {
    let dir = tempfile::tempdir().expect("a directory");
    let home = Home::new(dir.path());
    fs::write(home.config_path(), text).expect("a writable directory");
    home.load_config()
}

#[test]
fn keys_left_out_have_their_defaults() {
    assert_eq!(load("version = 1\n[api]").unwrap(), NodeConfig::default());
}

#[test]
fn every_setting_survives_being_written_and_read() {
    let config = NodeConfig {
        app: AppKind::None,
        log_level: tracing::Level::DEBUG,
        slot_interval: Duration::from_micros(1500),
        idle_interval: Duration::from_secs(90),
        dissemination: Dissemination::Direct,
        tx_index: false,
        mempool: MempoolConfig { max_bytes: 3_000_001 },
        api: ApiConfig { listen: "[::1]:1".parse().unwrap(), workers: 3 },
        p2p: P2pConfig { listen: "127.0.0.1:2".parse().unwrap(), upload_rate: 3 << 20, serve_rate: 5 << 20 },
    };
    assert_eq!(load(&config.to_toml()).unwrap(), config);
    assert_eq!(config.to_json()["api"]["workers"], 3);
}

#[test]
fn a_size_is_a_number_or_has_a_unit() {
    for size in ["2_097_152", "0x200000", "\"2MiB\"", "\"2048 KiB\""] {
        assert_eq!(
            load(&format!("version = 1\nmempool.max_bytes = {size}")).unwrap().mempool.max_bytes,
            2 << 20
        );
    }
}

#[test]
fn a_mistake_is_reported_with_its_line_and_a_remedy() {
    let cases = [
        (
            "slot_intervl = \"1s\"",
            "node.toml, line 2: unknown key `slot_intervl`; did you mean `slot_interval`?",
        ),
        ("[api]\nlisen = \"\"", "line 3: unknown key `api.lisen`; did you mean `api.listen`?"),
        (
            "[mempol]\nmax_bytes = 1",
            "line 3: unknown key `mempol.max_bytes`; did you mean `mempool.max_bytes`?",
        ),
        ("workers = 2", "did you mean `api.workers`?"),
        ("[p2p]\ntx_index = true", "did you mean `tx_index`?"),
        ("[zzz]", "line 2: unknown key `zzz`; the keys are app,"),
        ("delta = \"1s\"", "`delta` is a genesis parameter"),
        ("app = \"sql\"", "line 2: `app` cannot be `sql`; expected `kv` or `none`"),
        ("app = [1]", "`app` cannot be `[1]`"),
        ("app.kind = 1", "`app` cannot be"),
        ("slot_interval = 20", "`slot_interval` cannot be `20`; expected a duration"),
        ("idle_interval = \"0s\"", "from 1ms to 1h"),
        ("api.workers = 0", "from 1 to 256"),
        ("api.listen = \"7100\"", "an IP address and a port"),
        ("mempool.max_bytes = 5", "at least 1MiB"),
        ("mempool.max_bytes = \"99999999999999GiB\"", "a whole number of bytes"),
        ("\napp = ", "node.toml, line 3: "),
    ];
    for (text, expected) in cases {
        assert_fails(load(&format!("version = 1\n{text}")), expected);
    }
}

#[test]
fn a_missing_or_later_version_is_refused() {
    assert_fails(load(""), "put `version = 1`");
    assert_fails(load("novelty = 1\nversion = 2"), "line 2: it has version 2");
}
