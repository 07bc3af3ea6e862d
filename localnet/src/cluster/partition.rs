//! Cutting a running cluster in two, and joining it again.

use std::collections::BTreeSet;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::{Cluster, Kind, Manifest, Node, process};
use crate::node::control::Orders;

const PATIENCE: Duration = Duration::from_secs(15);
const POLL: Duration = Duration::from_millis(10);

impl Cluster {
    /// Cuts `side` off from the rest, in place of any earlier partition; an empty one heals. Returns
    /// once every running node has it in force.
    pub fn partition(&self, side: BTreeSet<String>) -> Result<()> {
        self.update(|manifest| {
            check(manifest, &side)?;
            manifest.partition = side;
            let running = manifest.nodes.iter().filter_map(|node| Some((node, node.pid?)));
            let issued = running.map(|(node, pid)| Ok((node, pid, manifest.issue_orders(node)?)));
            let (issued, began) = (issued.collect::<Result<Vec<_>>>()?, Instant::now());
            for (node, pid, orders) in issued {
                while !orders.are_in_force(&node.home) && !process::has_ended(pid) {
                    ensure!(
                        began.elapsed() < PATIENCE,
                        "{0} has not taken up the change in {PATIENCE:?}; read {1}, or restart it with \
                         `localnet stop {0}` and `localnet start {0}`",
                        node.name,
                        node.service(Kind::Node).log_path().display()
                    );
                    thread::sleep(POLL);
                }
            }
            Ok(())
        })
    }

    /// Delays all that a running node sends, until its next orders.
    pub fn slow(&self, node: &Node, lag: Duration) -> Result<()> {
        Orders { id: fastrand::u32(1..), lag, ..Orders::load(&node.home)? }.save(&node.home)
    }
}

impl Manifest {
    /// Writes a node's share of the cluster's faults to its home.
    pub(super) fn issue_orders(&self, node: &Node) -> Result<Orders> {
        let across = self.nodes.iter().filter(|peer| !self.are_joined(node, peer));
        let address = |peer: &Node| {
            peer.p2p.with_context(|| format!("cluster.json has no `p2p` address for {}; add it", peer.name))
        };
        let orders = Orders {
            id: fastrand::u32(1..),
            link: self.created_with.faults.link,
            byzantine: self.misbehaviour(node),
            unreachable: across.map(address).collect::<Result<_>>()?,
            lag: Duration::ZERO,
        };
        orders.save(&node.home)?;
        Ok(orders)
    }
}

fn check(manifest: &Manifest, side: &BTreeSet<String>) -> Result<()> {
    if let Some(program) = &manifest.node_bin {
        bail!(
            "this cluster runs {}, which has no code for partitions; create one without --node-bin",
            program.display()
        );
    }
    for name in side {
        manifest.node(name)?;
        ensure!(
            !manifest.is_removed(name),
            "{name} was removed; leave it out, or run `localnet start {name}`"
        );
    }
    ensure!(side.len() < manifest.nodes.len(), "that is every node; name only those on one side");
    ensure!(side.is_empty() || !manifest.down, "the cluster is down; run `localnet up` first");
    Ok(())
}
