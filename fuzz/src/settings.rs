//! A `KEY=VALUE` of `--set`, which is also how each line of `node.toml` is read.

use sheaf_config::{NodeConfig, Override};
use sheaf_types::Parameters;

pub fn run(bytes: &[u8]) -> bool {
    let Ok(setting) = String::from_utf8_lossy(bytes).parse::<Override>() else { return false };
    let (mut parameters, mut config) = (Parameters::for_new_network(), NodeConfig::default());
    let is_taken = setting.apply(&mut parameters, &mut config).is_ok();
    let _ = (config.to_toml(), serde_json::to_string(&parameters));
    is_taken
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seeds = [
        "idle_interval=1m 30s",
        "delta=1s 250ms",
        "abci.genesis_time=2026-01-31T17:30:00+05:30",
        "mempool.max_bytes=64MiB",
        "app=abci:tcp://[::1]:26658",
        r#"api.cors_origins=["https://a.example:443/", "*"]"#,
        r#"features=["deferred_lanes"]"#,
        "vault.url=https://vault.example:8200",
        "guardian_link.address=unix:guardian.sock",
    ];
    seeds.map(Vec::from).into()
}
