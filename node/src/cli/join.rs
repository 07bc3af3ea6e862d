//! `sheaf join`: a home for a running network, from a waypoint and a node that need not be honest.

mod destination;
mod history;

#[cfg(test)]
mod tests;

use std::{cmp::Reverse, net::Ipv6Addr, path::PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::json;
use sheaf_config::{Home, NewValidator, NodeConfig, Override, SeedPeer};
use sheaf_node::Credentials;
use sheaf_types::{Ed25519Key, Validator, Waypoint};

use self::{destination::Destination, history::History};
use super::{
    addresses::{dialable, is_ipv6, listener_for, parse_advertised},
    init::name_of,
    output::{Output, fields, note},
};

/// One live peer leads to the rest, and each of these is dialled for as long as the node runs.
const MAX_VALIDATOR_PEERS: usize = 16;
/// With those that were listed already.
const MAX_PEERS: usize = 64;

const EXAMPLE: &str = "Example:
  sheaf join --peer http://alice.example.org:7100 --waypoint 0:5d44…bd41 --home erin
  sheaf run --home erin";

#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub struct Join {
    /// The HTTP API of any node of the network; repeatable
    #[arg(long, value_name = "URL", required = true)]
    peer: Vec<String>,
    /// All that is trusted, so take it from someone other than the peer
    #[arg(long, value_name = "LOG_SIZE:HASH")]
    waypoint: Waypoint,
    /// The node's directory: a new one, or one from `sheaf init`
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
    /// The node's name [default: the directory's]
    #[arg(long)]
    name: Option<String>,
    /// Where validators reach this node, should it become one [default: p2p.listen, on 127.0.0.1]
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_advertised)]
    address: Option<String>,
    /// Never prune: sets retain_epochs to 0
    #[arg(long)]
    archive: bool,
    /// Any setting of node.toml, such as api.listen=127.0.0.1:7104; repeatable
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Override>,
    #[command(flatten)]
    credentials: Credentials,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Join {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let peers = self.credentials.clients(&self.peer)?;
        let destination = Destination::inspect(Home::new(&self.home))?;
        destination.ensure_described_by(self.name.as_deref(), self.address.as_deref())?;
        // Twice, so that a mistyped setting is reported before any peer is troubled.
        self.config(&destination, &[])?;
        let history = History::fetch(&peers, self.waypoint).await?;
        let config = self.config(&destination, history.newest.members())?;

        let new = NewValidator {
            name: self.name.unwrap_or_else(|| name_of(&self.home)),
            address: self.address.unwrap_or_else(|| dialable(config.p2p.listen).to_string()),
            stake: 1,
        };
        destination.write(&new, &config, &history.genesis)?;

        let (home, chain_id) = (self.home.display().to_string(), &history.genesis.chain_id);
        let (epoch, newest) = (history.newest.epoch(), history.newest.opening().waypoint());
        let peers: Vec<_> = config.p2p.peers.iter().map(ToString::to_string).collect();
        let text = fields(&[
            ("home", home.clone()),
            ("chain", chain_id.clone()),
            ("epoch", epoch.to_string()),
            ("peers", peers.len().to_string()),
            ("newest waypoint", newest.to_string()),
        ]);
        let value = json!({
            "home": home,
            "chain_id": chain_id,
            "epoch": epoch,
            "peers": peers,
            "waypoint": self.waypoint,
            "newest_waypoint": newest,
        });
        output.report(self.json, &value, &text)?;
        note(&format!("\nStart the node with `sheaf run --home {home}`."));
        Ok(())
    }

    fn config(&self, destination: &Destination, validators: &[Validator]) -> Result<NodeConfig> {
        let mut config = destination.config().cloned().unwrap_or_else(|| {
            let mut config = NodeConfig::default();
            config.p2p.listen = self.address.as_deref().and_then(listener_for).unwrap_or(config.p2p.listen);
            config
        });
        // Nobody dials an observer, so its socket must be able to reach the validators.
        if config.p2p.listen.ip().is_unspecified() && validators.iter().any(|peer| is_ipv6(&peer.address)) {
            config.p2p.listen.set_ip(Ipv6Addr::UNSPECIFIED.into());
        }
        config.waypoint = Some(self.waypoint);
        if self.archive {
            config.retain_epochs = 0;
        }
        for setting in &self.set {
            setting.apply_to_node(&mut config)?;
        }
        ensure!(
            config.waypoint == Some(self.waypoint),
            "--set waypoint contradicts --waypoint; leave it out"
        );
        ensure!(
            !self.archive || config.retain_epochs == 0,
            "--set retain_epochs contradicts --archive; leave one of them out"
        );
        config.p2p.peers = peers(validators, destination.identity_key(), &config.p2p.peers);
        Ok(config)
    }
}

/// The validators with most stake, and then whichever of `listed` they do not supersede.
fn peers(validators: &[Validator], own_key: Option<Ed25519Key>, listed: &[SeedPeer]) -> Vec<SeedPeer> {
    let mut others: Vec<_> = validators.iter().filter(|other| Some(other.identity_key) != own_key).collect();
    others.sort_by_key(|other| Reverse(other.stake));
    others.truncate(MAX_VALIDATOR_PEERS);
    let is_superseded = |peer: &SeedPeer| {
        others.iter().any(|other| other.identity_key == peer.identity_key || other.address == peer.address)
    };
    let seed =
        |other: &&Validator| SeedPeer { identity_key: other.identity_key, address: other.address.clone() };
    let kept = listed.iter().filter(|peer| !is_superseded(peer)).cloned();
    others.iter().map(seed).chain(kept).take(MAX_PEERS).collect()
}
