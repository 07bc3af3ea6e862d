use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

use anyhow::Result;
use clap::Args;
use serde_json::json;
use sheaf_config::{Home, NewValidator, NodeConfig, Override};

use super::{
    addresses::{dialable, listener_for, parse_advertised},
    output::{Output, fields, note},
};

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
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_advertised)]
    address: Option<String>,
    /// The validator's voting weight
    #[arg(long, default_value_t = 1)]
    stake: u64,
    /// A CometBFT validator's key, by which its chain will go on knowing it
    #[arg(long, value_name = "priv_validator_key.json")]
    priv_validator_key: Option<PathBuf>,
    /// The UDP address to listen on for other validators [default: every interface, on the port of --address or 7000]
    #[arg(long, value_name = "IP:PORT")]
    p2p_listen: Option<SocketAddr>,
    /// The TCP address of the HTTP API
    #[arg(long, value_name = "IP:PORT", default_value_t = NodeConfig::default().api.listen)]
    api_listen: SocketAddr,
    /// Any setting of node.toml, such as guardian=process or custody.passphrase_file=FILE; repeatable
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Override>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Init {
    pub fn execute(self, output: &mut Output) -> Result<()> {
        let mut config = NodeConfig::default();
        let p2p_listen = self.p2p_listen.or_else(|| listener_for(self.address.as_deref()?));
        (config.p2p.listen, config.api.listen) = (p2p_listen.unwrap_or(config.p2p.listen), self.api_listen);
        for setting in &self.set {
            setting.apply_to_node(&mut config)?;
        }
        let new = NewValidator {
            name: self.name.unwrap_or_else(|| name_of(&self.home)),
            address: self.address.unwrap_or_else(|| dialable(config.p2p.listen).to_string()),
            stake: self.stake,
        };
        let home = Home::new(self.home);
        let validator = home.init_from(&new, &config, self.priv_validator_key.as_deref())?;

        let (path, validator_path) =
            (home.path().display().to_string(), home.validator_path().display().to_string());
        let text = fields(&[
            ("home", path.clone()),
            ("name", new.name),
            ("address", new.address),
            ("listens on", config.p2p.listen.to_string()),
            ("stake", new.stake.to_string()),
            ("identity key", validator.identity_key.to_string()),
            (
                "signing keys",
                if home.guardian().read_keys()?.is_encrypted()? { "encrypted" } else { "not encrypted" }
                    .into(),
            ),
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
pub fn name_of(home: &Path) -> String {
    let directory = home.file_name().unwrap_or_default().to_string_lossy();
    let name = directory.replace(|c: char| !c.is_ascii_alphanumeric() && !"._-".contains(c), "-");
    match name.trim_matches(['.', '-']) {
        "" => "validator".to_owned(),
        name => name.to_owned(),
    }
}
