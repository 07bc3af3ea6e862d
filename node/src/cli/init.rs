use std::{
    net::{Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
};

use anyhow::Result;
use clap::Args;
use serde_json::json;
use sheaf_config::{Home, NewValidator, NodeConfig, Override};

use super::output::{Output, fields, note};

#[derive(Args)]
#[command(after_help = "Example:\n  sheaf init --home alice --address alice.example.org:7000 --stake 5")]
pub struct Init {
    /// The directory to create the node's files in
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
    /// The validator's name [default: the directory's]
    #[arg(long)]
    name: Option<String>,
    /// Where other validators reach this one [default: --p2p-listen, or 127.0.0.1 with its port]
    #[arg(long, value_name = "HOST:PORT")]
    address: Option<String>,
    /// The validator's voting weight
    #[arg(long, default_value_t = 1)]
    stake: u64,
    /// The UDP address to listen on for other validators
    #[arg(long, value_name = "IP:PORT", default_value_t = NodeConfig::default().p2p.listen)]
    p2p_listen: SocketAddr,
    /// The TCP address of the HTTP API
    #[arg(long, value_name = "IP:PORT", default_value_t = NodeConfig::default().api.listen)]
    api_listen: SocketAddr,
    /// Any setting of node.toml, such as mempool.max_bytes=64MiB; repeatable
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Override>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Init {
    pub fn execute(self, output: &mut Output) -> Result<()> {
        let mut config = NodeConfig::default();
        (config.p2p.listen, config.api.listen) = (self.p2p_listen, self.api_listen);
        for setting in &self.set {
            setting.apply_to_node(&mut config)?;
        }
        let new = NewValidator {
            name: self.name.unwrap_or_else(|| name_of(&self.home)),
            address: self.address.unwrap_or_else(|| dialable(config.p2p.listen).to_string()),
            stake: self.stake,
        };
        let home = Home::new(self.home);
        let validator = home.init(&new, &config)?;

        let (path, validator_path) =
            (home.path().display().to_string(), home.validator_path().display().to_string());
        let text = fields(&[
            ("home", path.clone()),
            ("name", new.name),
            ("address", new.address),
            ("stake", new.stake.to_string()),
            ("identity key", validator.identity_key.to_string()),
        ]);
        output.report(
            self.json,
            &json!({ "home": path, "validator_file": validator_path, "validator": validator }),
            &text,
        )?;
        note(&format!(
            "\nGive {validator_path} to whoever runs `sheaf genesis build`, and put the result at {}.\n\
             The node never reads {}: keep it offline.",
            home.genesis_path().display(),
            home.operator_key_path().display(),
        ));
        Ok(())
    }
}

/// The directory's name, less whatever a validator's name may not hold.
fn name_of(home: &Path) -> String {
    let directory = home.file_name().unwrap_or_default().to_string_lossy();
    let name = directory.replace(|c: char| !c.is_ascii_alphanumeric() && !"._-".contains(c), "-");
    match name.trim_matches(['.', '-']) {
        "" => "validator".to_owned(),
        name => name.to_owned(),
    }
}

fn dialable(listen: SocketAddr) -> SocketAddr {
    if listen.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, listen.port()).into() } else { listen }
}
