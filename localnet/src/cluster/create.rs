//! Making a new cluster's homes.

use std::collections::BTreeSet;
use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use sheaf_config::{
    AppKind, GuardianMode, Home, NewValidator, NodeConfig, Override, build_genesis, write_genesis,
};
use sheaf_types::{Parameters, Stake, Validator};

use super::{Blueprint, Cluster, Manifest, Node, Role};

/// Settings that `--set` may not touch, and why.
const RESERVED: [(&str, &str); 3] = [
    ("app", "use --app"),
    ("api.listen", "each node needs a port of its own, which localnet picks"),
    ("p2p.listen", "each node needs a port of its own, which localnet picks"),
];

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

    fn write_files(&self, blueprint: Blueprint, parameters: Parameters, config: NodeConfig) -> Result<()> {
        let addresses = sheaf_node::free_addresses(2 * blueprint.stakes.len(), &[])?;
        let (mut nodes, mut validators, apps) = (Vec::new(), Vec::new(), blueprint.apps()?);
        for (index, (&stake, &pair)) in blueprint.stakes.iter().zip(addresses.as_chunks().0).enumerate() {
            let config = NodeConfig { app: apps[index % apps.len()].clone(), ..config.clone() };
            let (node, validator) = self.init_home(name(index), stake, pair, config)?;
            if let Some(path) = &blueprint.app_state {
                fs::copy(path, Home::new(&node.home).app_state_path())
                    .with_context(|| format!("cannot copy --app-state {}", path.display()))?;
            }
            nodes.push(node);
            validators.push(validator);
        }

        let chain_id = format!("localnet-{:08x}", fastrand::u32(..));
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
        }
        .save(&self.dir)
    }

    /// Makes a home with fresh keys, and no genesis yet.
    pub(super) fn init_home(
        &self,
        name: String,
        stake: Stake,
        [api, p2p]: [SocketAddr; 2],
        mut config: NodeConfig,
    ) -> Result<(Node, Validator)> {
        let home = self.dir.join(&name);
        (config.api.listen, config.p2p.listen) = (api, p2p);
        let new = NewValidator { name: name.clone(), address: p2p.to_string(), stake };
        let validator = Home::new(&home).init(&new, &config)?;
        let (api, metrics, role) =
            (format!("http://{api}"), format!("http://{api}/metrics"), Role::Validator);
        Ok((
            Node {
                name,
                role,
                api,
                metrics,
                p2p: Some(p2p),
                pid: None,
                guardian_pid: None,
                home,
                node_bin: None,
            },
            validator,
        ))
    }
}

pub(super) fn name(index: usize) -> String {
    format!("node{index}")
}

pub(super) fn settings(blueprint: &Blueprint) -> Result<(Parameters, NodeConfig)> {
    let (mut parameters, mut config) = (Parameters::for_new_network(), NodeConfig::default());
    // Loopback is no bottleneck, so `auto` should not spend CPU on sparing it.
    config.p2p.upload_rate = 10 << 30;
    for (key, value) in &blueprint.set {
        if let Some((_, reason)) = RESERVED.iter().find(|(reserved, _)| reserved == key) {
            bail!("--set cannot change `{key}`: {reason}");
        }
        Override::new(key, value).apply(&mut parameters, &mut config).context("--set")?;
    }
    parameters.validate().context("--set")?;
    Ok((parameters, config))
}
