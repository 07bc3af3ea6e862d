//! The homes and the genesis of an exported network.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use sheaf_config::{GuardianMode, Home, NewValidator, NodeConfig, Override, build_genesis, write_genesis};
use sheaf_types::{Genesis, Parameters};

use super::files;

/// The script that fills a container's volume.
const SEED: &str = include_str!("templates/seed.sh");

/// What `--set` may not touch, by the start of the key, and why.
const RESERVED: [(&str, &str); 8] = [
    (
        "api.tls_",
        "an export holds no certificate; add it to each node afterwards, and make the probes use HTTPS",
    ),
    ("api.token_file", "an export holds no token; add it to each node afterwards, and give it to Prometheus"),
    ("waypoint", "the network is new"),
    ("guardian_link.guardian_key", "each node gets its own"),
    ("guardian_link.node_keys", "each guardian gets its own"),
    ("custody.store", "keys start in files; move them on each host"),
    ("custody.passphrase_file", "keys start unencrypted; encrypt them on each host"),
    ("vault.", "keys start in files; move them on each host"),
];

pub struct Settings {
    parameters: Parameters,
    config: NodeConfig,
}

pub struct Network {
    pub genesis: Genesis,
    /// The same for every node.
    pub config: NodeConfig,
    /// In the genesis's order, under `homes/`.
    pub homes: Vec<Home>,
}

pub fn node_name(index: usize) -> String {
    format!("node{index}")
}

impl Settings {
    pub fn for_containers(overrides: &[Override]) -> Result<Self> {
        let mut config = NodeConfig::default();
        config.api.listen.set_ip(Ipv4Addr::UNSPECIFIED.into());
        let settings = Self::new(config, overrides)?;
        let config = &settings.config;
        ensure!(
            config.guardian == GuardianMode::Internal
                && config.guardian_link == NodeConfig::default().guardian_link,
            "in containers the guardian runs inside its node; leave its settings out, or use --format systemd"
        );
        for (key, listen) in [("api.listen", config.api.listen), ("p2p.listen", config.p2p.listen)] {
            ensure!(
                listen.ip().is_unspecified(),
                "a container's address is not known in advance; set `{key}` to 0.0.0.0:PORT or [::]:PORT"
            );
        }
        Ok(settings)
    }

    pub fn for_hosts(hosts: &[String], overrides: &[Override]) -> Result<Self> {
        let mut config = NodeConfig::default();
        if hosts.iter().any(|host| host.starts_with('[')) {
            config.p2p.listen.set_ip(Ipv6Addr::UNSPECIFIED.into());
        }
        Self::new(config, overrides)
    }

    fn new(mut config: NodeConfig, overrides: &[Override]) -> Result<Self> {
        let mut parameters = Parameters::for_new_network();
        for setting in overrides {
            let text = setting.to_string();
            if let Some((_, reason)) = RESERVED.iter().find(|(start, _)| text.starts_with(start)) {
                bail!("--set {} does not apply to an export: {reason}", text.escape_debug());
            }
            setting.apply(&mut parameters, &mut config).context("--set")?;
        }
        parameters.validate().context("--set")?;
        ensure!(config.guardian != GuardianMode::None, "validators need a guardian; leave guardian=none out");
        for (key, listen) in [("api.listen", config.api.listen), ("p2p.listen", config.p2p.listen)] {
            ensure!(listen.port() >= 1024, "the nodes run without privileges; give `{key}` a port from 1024");
        }
        Ok(Self { parameters, config })
    }
}

impl Network {
    /// Writes `homes/`, `operators/` and `genesis.json` in `dir`.
    pub fn create(dir: &Path, chain_id: &str, hosts: &[String], settings: Settings) -> Result<Self> {
        let Settings { parameters, config } = settings;
        ensure!(
            config.custody.passphrase(&Home::new(dir)).read()?.is_none(),
            "SHEAF_GUARDIAN_PASSPHRASE would encrypt the keys, and the deployment would lack it; unset it"
        );
        let (mut homes, mut validators, operators) = (Vec::new(), Vec::new(), dir.join("operators"));
        files::create_dir(&operators, 0o700)?;
        for (index, host) in hosts.iter().enumerate() {
            let (name, address) = (node_name(index), format!("{host}:{}", config.p2p.listen.port()));
            let (home, offline) =
                (Home::new(dir.join("homes").join(&name)), operators.join(format!("{name}.json")));
            validators.push(home.init(&NewValidator { name, address, stake: 1 }, &config)?);
            files::rename(&home.operator_key_path(), &offline)?;
            homes.push(home);
        }
        let genesis = build_genesis(chain_id, parameters, validators)?;
        write_genesis(&dir.join("genesis.json"), &genesis)?;
        Ok(Self { genesis, config, homes })
    }

    /// Takes `node.toml` out of the homes, and gives the files that all containers share, by name.
    pub fn share_config(&self, dir: &Path) -> Result<[(&'static str, String); 3]> {
        self.homes.iter().try_for_each(|home| files::remove(&home.config_path()))?;
        let genesis = String::from_utf8(files::read(&dir.join("genesis.json"))?)?;
        Ok([("node.toml", self.config.to_toml()), ("genesis.json", genesis), ("seed.sh", SEED.to_owned())])
    }
}
