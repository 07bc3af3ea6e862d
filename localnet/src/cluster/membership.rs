//! Homes that join a cluster after it is created, and those that leave it.

use std::fs;
use std::net::SocketAddr;

use anyhow::{Context, Result, bail, ensure};
use sheaf_config::{AppKind, Home, Override, SeedPeer, read_validator, write_genesis};
use sheaf_types::Stake;

use super::blueprint::MAX_NODES;
use super::{Blueprint, Cluster, Instance, Manifest, Manner, Misbehaviour, Node, Role, create};

impl Cluster {
    /// Makes the next node's home, with the cluster's settings and then `set`. It is an observer so far.
    pub fn enrol(
        &self,
        stake: Stake,
        app: Option<&str>,
        set: &[(String, String)],
        byzantine: Option<Misbehaviour>,
    ) -> Result<Node> {
        if let Some((key, _)) = set.iter().find(|(key, value)| Override::new(key, value).is_parameter()) {
            bail!("--set: `{key}` is a parameter of the whole network; change it with `sheaf params set`");
        }
        self.update(|manifest| {
            ensure!(
                manifest.nodes.len() < usize::from(MAX_NODES),
                "the cluster has {MAX_NODES} nodes, which is the most; remove one first"
            );
            ensure!(
                byzantine.is_none() || manifest.node_bin.is_none(),
                "this cluster runs a `sheaf` binary, which has no code for --byzantine; leave that out"
            );
            let mut blueprint = manifest.created_with.clone();
            blueprint.set.extend(set.iter().cloned());
            let (_, mut config) = create::settings(&blueprint)?;
            config.app = choose_app(app, &blueprint)?;
            let model = manifest.nodes.first().context("cluster.json lists no node; run `localnet reset`")?;
            let genesis = Home::new(&model.home).load_genesis()?;

            let name = create::name(manifest.all().filter_map(Node::number).max().map_or(0, |last| last + 1));
            let home = Home::new(self.dir.join(&name));
            ensure!(
                home.path().symlink_metadata().is_err(),
                "{} already exists and is no part of the cluster; move it away",
                home.path().display()
            );
            let addresses =
                sheaf_node::free_addresses(blueprint.addresses_per_node(), &manifest.addresses())?;
            let chain = blueprint.cosmos.as_ref().map(|cosmos| (cosmos, &manifest.chain_id[..]));
            let made = self.init_home(name, stake, &addresses, config, chain).and_then(|made| {
                write_genesis(&home.genesis_path(), &genesis)?;
                let model = Home::new(&model.home);
                for path in [Home::app_state_path, Home::comet_genesis_path] {
                    path(&model).exists().then(|| fs::copy(path(&model), path(&home))).transpose()?;
                }
                chain
                    .map(|(cosmos, _)| cosmos.adopt_genesis(home.path(), &home.comet_genesis_path()))
                    .transpose()?;
                Ok(Node { role: Role::Observer, ..made.node })
            });
            let node = made.inspect_err(|_| _ = fs::remove_dir_all(home.path()))?;
            manifest.created_with.faults.byzantine.extend(byzantine.map(|how| (node.name.clone(), how)));
            manifest.nodes.push(node.clone());
            Ok(node)
        })
    }

    /// Undoes [`enrol`](Self::enrol), for a node that did not start.
    pub fn discard(&self, node: &Node) -> Result<()> {
        self.update(|manifest| {
            manifest.nodes.retain(|other| other.name != node.name);
            manifest.created_with.faults.byzantine.remove(&node.name);
            manifest.created_with.faults.slow.remove(&node.name);
            manifest.created_with.faults.clocks.remove(&node.name);
            fs::remove_dir_all(&node.home).with_context(|| format!("cannot remove {}", node.home.display()))
        })
    }

    pub fn set_role(&self, name: &str, role: Role) -> Result<()> {
        self.update(|manifest| {
            manifest.nodes.iter_mut().filter(|node| node.name == name).for_each(|node| node.role = role);
            Ok(())
        })
    }

    /// Stops a node and its guardian, and keeps `up` from starting them again.
    pub fn retire(&self, name: &str) -> Result<()> {
        self.update(|manifest| {
            manifest.stop(&manifest.node(name)?.services(), Manner::Graceful)?;
            manifest.removed.extend(manifest.nodes.extract_if(.., |node| node.name == name));
            manifest.partition.remove(name);
            if manifest.partition.len() == manifest.nodes.len() {
                manifest.partition.clear();
            }
            manifest.nodes.iter().try_for_each(|node| manifest.issue_orders(node).map(drop))
        })
    }
}

impl Manifest {
    pub(super) fn reinstate(&mut self, name: &str) {
        self.nodes.extend(self.removed.extract_if(.., |node| node.name == name));
        self.nodes.sort_by_key(Node::number);
    }

    /// Once nodes have come or gone, the validators that a node last knew may all be away. So its
    /// `p2p.peers` gets the cluster's other nodes, beside any that its owner put there.
    pub(super) fn introduce_peers(&self, node: &Node) -> Result<()> {
        if self.removed.is_empty() && self.nodes.len() == self.created_with.stakes.len() {
            return Ok(());
        }
        let home = Home::new(&node.home);
        // The node itself explains a broken file.
        let Ok(stored) = home.load_config() else { return Ok(()) };
        let (mut config, ours) = (stored.clone(), self.addresses());
        config.p2p.peers.retain(|peer| !peer.address.parse().is_ok_and(|address| ours.contains(&address)));
        config.p2p.peers.extend(self.nodes.iter().filter(|other| other.name != node.name).filter_map(seed));
        if config != stored {
            home.save_config(&config)?;
        }
        Ok(())
    }

    /// Those of nodes that are down too, which nothing else shows to be taken.
    pub(super) fn addresses(&self) -> Vec<SocketAddr> {
        let of_url = |url: &str| url.strip_prefix("http://")?.parse().ok();
        let of_app = |app: &Instance| [Some(app.abci), Some(app.grpc), of_url(&app.rest)];
        let of_nodes = self.all().flat_map(|node| [of_url(&node.api), node.p2p]);
        let of_apps = self.all().filter_map(|node| node.app.as_ref()).flat_map(of_app);
        of_nodes.chain(of_apps).flatten().chain(self.dashboard_address()).collect()
    }
}

fn choose_app(asked: Option<&str>, blueprint: &Blueprint) -> Result<AppKind> {
    ensure!(
        asked.is_none() || blueprint.cosmos.is_none(),
        "localnet runs this chain's application itself; leave --app out"
    );
    let asked = asked.map(|app| Blueprint { app: app.into(), ..blueprint.clone() }.apps()).transpose()?;
    match (&blueprint.apps()?[..], asked.as_deref()) {
        (taken @ [AppKind::Abci(_), ..], Some([own @ AppKind::Abci(_)])) if !taken.contains(own) => {
            Ok(own.clone())
        }
        ([AppKind::Abci(_), ..], _) => {
            bail!("the new node needs an application of its own; give --app abci:ADDRESS")
        }
        ([built_in], None) => Ok(built_in.clone()),
        _ => bail!("this cluster runs {} on every node; leave --app out", blueprint.app),
    }
}

fn seed(node: &Node) -> Option<SeedPeer> {
    let validator = read_validator(&Home::new(&node.home).validator_path()).ok()?;
    Some(SeedPeer { identity_key: validator.identity_key, address: validator.address })
}
