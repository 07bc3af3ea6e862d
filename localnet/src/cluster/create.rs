//! Making a new cluster's homes.

use std::collections::BTreeSet;
use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use sheaf_config::{
    AppKind, GuardianMode, Home, NewValidator, NodeConfig, Override, build_genesis, write_genesis,
};
use sheaf_node::comet_genesis;
use sheaf_types::{Parameters, Stake, Validator};

use super::{Account, Blueprint, Cluster, Cosmos, Instance, Manifest, Node, Role};

/// Settings that `--set` may not touch, and why.
const RESERVED: [(&str, &str); 8] = [
    ("app", "use --app"),
    ("api.listen", "each node needs a port of its own, which localnet picks"),
    ("p2p.listen", "each node needs a port of its own, which localnet picks"),
    ("api.tls_certificate", OWN_CLIENTS),
    ("api.tls_key", OWN_CLIENTS),
    ("api.token_file", OWN_CLIENTS),
    ("api.client_requests_per_second", OWN_CLIENTS),
    ("api.client_connections", OWN_CLIENTS),
];
const OWN_CLIENTS: &str =
    "localnet and its dashboard need open access to their nodes; try it on a home from `sheaf init`";

/// A chain's validator changes count from the next epoch, and someone who tries one should see it.
const COSMOS_EPOCH: Duration = Duration::from_secs(30);

pub(super) struct NewHome {
    pub node: Node,
    pub validator: Validator,
    /// On a Cosmos SDK chain, the validator's operator has this account.
    pub account: Option<Account>,
}

impl Cluster {
    /// Writes every home and then `cluster.json`. A failure leaves nothing behind.
    pub fn create(dir: &Path, blueprint: Blueprint) -> Result<Self> {
        let (parameters, config) = settings(&blueprint)?;
        ensure!(
            config.guardian != GuardianMode::None,
            "--set guardian=none leaves nobody to sign; it is for `localnet add --observer`"
        );
        let (apps, nodes) = (blueprint.apps()?, blueprint.stakes.len());
        ensure!(
            apps.len() == nodes || !matches!(apps[..], [AppKind::Abci(_), ..]),
            "--app gives {} of the {nodes} addresses that {nodes} nodes need; each has an application of its own",
            apps.len()
        );
        blueprint.faults.check(&blueprint.stakes)?;
        let was_there = dir.exists();
        let canonical = fs::create_dir_all(dir).and_then(|()| fs::canonicalize(dir));
        let cluster = Self { dir: canonical.with_context(|| format!("cannot create {}", dir.display()))? };

        let _lock = cluster.lock()?;
        ensure!(!Self::exists(dir), "another command has just made a cluster in {}", dir.display());
        let homes: Vec<_> = (0..blueprint.stakes.len()).map(|index| cluster.dir.join(name(index))).collect();
        if let Some(taken) = homes.iter().find(|home| home.symlink_metadata().is_ok()) {
            bail!("{} already exists and is no part of a cluster; use another --dir", taken.display());
        }
        if let Err(error) = cluster.write_files(blueprint, parameters, config) {
            for home in homes {
                let _ = fs::remove_dir_all(home);
            }
            if !was_there {
                let _ = fs::remove_dir(dir);
            }
            return Err(error);
        }
        Ok(cluster)
    }

    fn write_files(
        &self,
        blueprint: Blueprint,
        mut parameters: Parameters,
        config: NodeConfig,
    ) -> Result<()> {
        let chain_id =
            blueprint.chain_id.clone().unwrap_or_else(|| format!("localnet-{:08x}", fastrand::u32(..)));
        let addresses =
            sheaf_node::free_addresses(blueprint.addresses_per_node() * blueprint.stakes.len(), &[])?;
        let (mut nodes, mut validators, mut founders, apps) =
            (Vec::new(), Vec::new(), Vec::new(), blueprint.apps()?);
        let places = blueprint.stakes.iter().zip(addresses.chunks(blueprint.addresses_per_node()));
        for (index, (&stake, addresses)) in places.enumerate() {
            let config = NodeConfig { app: apps[index % apps.len()].clone(), ..config.clone() };
            let chain = blueprint.cosmos.as_ref().map(|cosmos| (cosmos, &chain_id[..]));
            let NewHome { node, validator, account } =
                self.init_home(name(index), stake, addresses, config, chain)?;
            if let Some(path) = &blueprint.app_state {
                fs::copy(path, Home::new(&node.home).app_state_path())
                    .with_context(|| format!("cannot copy --app-state {}", path.display()))?;
            }
            founders.extend(account.map(|account| (node.home.clone(), account, stake)));
            nodes.push(node);
            validators.push(validator);
        }

        let (mut denom, mut accounts) = (None, Vec::new());
        if let Some(cosmos) = &blueprint.cosmos {
            let founding = cosmos.found(&chain_id, &founders)?;
            comet_genesis::import(&founding.genesis, cosmos.cadence(), &mut parameters, &mut validators)?;
            for node in &nodes {
                fs::copy(&founding.genesis, Home::new(&node.home).comet_genesis_path())
                    .with_context(|| format!("cannot copy {}", founding.genesis.display()))?;
            }
            (denom, accounts) = (Some(founding.denom), founding.accounts);
        }
        let genesis = build_genesis(&chain_id, parameters, validators)?;
        for node in &nodes {
            write_genesis(&Home::new(&node.home).genesis_path(), &genesis)?;
        }
        Manifest {
            chain_id,
            dashboard: None,
            dashboard_pid: None,
            nodes,
            removed: Vec::new(),
            created_with: blueprint,
            node_bin: None,
            partition: BTreeSet::new(),
            down: true,
            denom,
            accounts,
        }
        .save(&self.dir)
    }

    /// Makes a home with fresh keys, and no genesis yet. With a `chain` and its id, the application gets one too.
    pub(super) fn init_home(
        &self,
        name: String,
        stake: Stake,
        addresses: &[SocketAddr],
        mut config: NodeConfig,
        chain: Option<(&Cosmos, &str)>,
    ) -> Result<NewHome> {
        let (home, p2p) = (self.dir.join(&name), addresses[1]);
        (config.api.listen, config.p2p.listen) = (addresses[0], p2p);
        let api = format!("http://{}", config.api.listen);
        let account =
            chain.map(|(cosmos, chain_id)| cosmos.init(&home, &name, chain_id, &api)).transpose()?;
        let (app, key) = chain
            .map(|(cosmos, _)| (Instance::new(&addresses[2..]), cosmos.consensus_key_path(&home)))
            .unzip();
        config.app = app.as_ref().map_or(Ok(config.app), Instance::as_app)?;
        let new = NewValidator { name: name.clone(), address: p2p.to_string(), stake };
        let validator = Home::new(&home).init_from(&new, &config, key.as_deref())?;
        let (metrics, role) = (format!("{api}/metrics"), Role::Validator);
        let node = Node {
            name,
            role,
            api,
            metrics,
            p2p: Some(p2p),
            pid: None,
            guardian_pid: None,
            home,
            node_bin: None,
            app,
        };
        Ok(NewHome { node, validator, account })
    }
}

impl Blueprint {
    pub(super) fn addresses_per_node(&self) -> usize {
        2 + self.cosmos.as_ref().map_or(0, |_| Instance::ADDRESSES)
    }
}

pub(super) fn name(index: usize) -> String {
    format!("node{index}")
}

pub(super) fn settings(blueprint: &Blueprint) -> Result<(Parameters, NodeConfig)> {
    let (mut parameters, mut config) = (Parameters::for_new_network(), NodeConfig::default());
    // Loopback is no bottleneck, so `auto` should not spend CPU on sparing it.
    config.p2p.upload_rate = 10 << 30;
    if blueprint.cosmos.is_some() {
        parameters.epoch_duration = COSMOS_EPOCH;
    }
    for (key, value) in &blueprint.set {
        if let Some((_, reason)) = RESERVED.iter().find(|(reserved, _)| reserved == key) {
            bail!("--set cannot change `{key}`: {reason}");
        }
        Override::new(key, value).apply(&mut parameters, &mut config).context("--set")?;
    }
    parameters.validate().context("--set")?;
    Ok((parameters, config))
}
