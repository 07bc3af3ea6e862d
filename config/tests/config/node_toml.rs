use std::{fs, time::Duration};

use sheaf_config::{
    ApiConfig, AppKind, ConfigError, CustodyConfig, Dissemination, ExecutionKey, GuardianMode, Home,
    LinkAddress, LinkConfig, MempoolConfig, NodeConfig, Override, P2pConfig, SeedPeer, StoreKind,
    VaultConfig,
};
use sheaf_types::{Digest, Ed25519Key, Waypoint};

use crate::assert_fails;

fn load(text: &str) -> Result<NodeConfig, ConfigError> {
    let dir = tempfile::tempdir().expect("a directory");
    let home = Home::new(dir.path());
    fs::write(home.config_path(), text).expect("a writable directory");
    home.load_config()
}

fn peer(key: u8, address: &str) -> SeedPeer {
    SeedPeer { identity_key: Ed25519Key([key; 32]), address: address.into() }
}

#[test]
fn a_list_is_written_as_in_toml_or_with_commas() {
    let peers = vec![peer(1, "a:1"), peer(2, "b:2")];
    let text = format!("version = 1\np2p.peers = [\n  '{}', # first\n  \"{}\",\n]", peers[0], peers[1]);
    assert_eq!(load(&text).unwrap().p2p.peers, peers);
    let mut config = NodeConfig::default();
    Override::new("p2p.peers", format!("{}, {}", peers[0], peers[1])).apply_to_node(&mut config).unwrap();
    assert_eq!(config.p2p.peers, peers);
}

#[test]
fn keys_left_out_have_their_defaults() {
    assert_eq!(load(&NodeConfig::default().to_toml()).unwrap(), NodeConfig::default());
    assert_eq!(load("version = 1\n[api]").unwrap(), NodeConfig::default());
}

#[test]
fn every_setting_survives_being_written_and_read() {
    let config = NodeConfig {
        app: "abci:unix://a b.sock".parse::<AppKind>().unwrap(),
        log_format: sheaf_config::LogFormat::Json,
        abci_state_sync: true,
        abci_recheck: false,
        abci_prepare_proposal: true,
        abci_max_pending: Some(7),
        abci_genesis_time_ms: 1_700_000_000_123,
        log_level: tracing::Level::DEBUG,
        slot_interval: Duration::from_micros(1500),
        idle_interval: Duration::from_secs(90),
        dissemination: Dissemination::Direct,
        tx_index: false,
        mempool: MempoolConfig { max_bytes: 3_000_001 },
        api: ApiConfig {
            listen: "[::1]:1".parse().unwrap(),
            workers: 3,
            tls_certificate: Some("tls/chain.pem".into()),
            tls_key: Some("tls/key.pem".into()),
            token_file: Some("token".into()),
            cors_origins: vec!["https://a.example:8443".into(), "*".into()],
            client_requests_per_second: 50,
            client_connections: 4,
        },
        p2p: P2pConfig {
            listen: "127.0.0.1:2".parse().unwrap(),
            upload_rate: 3 << 20,
            serve_rate: 5 << 20,
            peers: vec![peer(1, "[::1]:3"), peer(2, "b.example:4")],
            max_guests: 0,
        },
        retain_epochs: 0,
        waypoint: Some(Waypoint { log_size: 8, hash: Digest([6; 32]) }),
        guardian: GuardianMode::Process,
        stop_at_slot: Some(9),
        failover: true,
        guardian_link: LinkConfig {
            address: LinkAddress::Tls("g.example:5".into()),
            guardian_key: Some(Ed25519Key([3; 32])),
            node_keys: vec![Ed25519Key([4; 32])],
            timeout: Duration::from_secs(7),
        },
        custody: CustodyConfig {
            store: StoreKind::Vault,
            passphrase_file: Some("/run/a \"b\"".into()),
            execution_key: ExecutionKey::Pinned(Ed25519Key([5; 32])),
        },
        vault: VaultConfig {
            url: Some("https://v.example".into()),
            namespace: Some("a/b".into()),
            mount: "kv".into(),
            path: "c/d".into(),
            token_file: Some("token".into()),
            ca_file: Some("ca.pem".into()),
            lease: Duration::from_secs(9),
        },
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
        ("app = \"sql\"", "line 2: `app` cannot be `sql`; expected `kv`, `none`, `abci:"),
        ("app = \"abci:tcp://localhost\"", "`abci:tcp://HOST:PORT`"),
        ("app = [1]", "`app` cannot be `[1]`"),
        ("app.kind = 1", "`app` cannot be"),
        ("slot_interval = 20", "`slot_interval` cannot be `20`; expected a duration"),
        ("idle_interval = \"0s\"", "from 1ms to 1h"),
        ("api.workers = 0", "from 1 to 256"),
        ("api.listen = \"7100\"", "an IP address and a port"),
        ("mempool.max_bytes = 5", "at least 1MiB"),
        ("mempool.max_bytes = \"99999999999999GiB\"", "a whole number of bytes"),
        ("p2p.peers = [\"a.example:7000\"]", "expected KEY@HOST:PORT"),
        ("p2p.peers = [1]", "expected KEY@HOST:PORT"),
        ("guardian = \"remote\"", "expected `internal` or `process` or `none`"),
        ("guardian_link.address = \"/run/guardian.sock\"", "unix:PATH"),
        ("custody.execution_key = \"ab\"", "64 hex digits"),
        ("vault.url = \"http://vault.example:8200\"", "expected https://"),
        ("vault.url = \"http://localhost:1@vault.example\"", "expected https://"),
        ("vault.path = \"a/../b\"", "expected names"),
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

#[test]
fn an_origin_is_spelt_as_a_browser_sends_it_or_refused() {
    let origins = |list: &str| load(&format!("version = 1\napi.cors_origins = {list}"));
    let tidied =
        origins(r#"["https://App.Example:443/", "http://localhost:80", "http://[::1]:8080"]"#).unwrap();
    assert_eq!(tidied.api.cors_origins, ["https://app.example", "http://localhost", "http://[::1]:8080"]);
    for bad in ["app.example", "https://app.example/page", "https://*.example", "https://", "null"] {
        let error = origins(&format!("[{bad:?}]")).unwrap_err().to_string();
        assert!(error.contains("line 2") && error.contains("expected origins"), "{bad}: {error}");
    }
}
