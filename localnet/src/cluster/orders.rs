//! Telling each node its share of the cluster's faults.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::{Cluster, Kind, Manifest, Node, process};
use crate::node::control::Orders;

const PATIENCE: Duration = Duration::from_secs(15);
const POLL: Duration = Duration::from_millis(10);

impl Cluster {
    /// Tells the running nodes about a peer that is about to start, if they must delay or drop what they send to it.
    pub fn announce_new_peer(&self) -> Result<()> {
        self.update(|manifest| {
            let is_needed = !manifest.partition.is_empty() || manifest.created_with.faults.regions.is_some();
            if is_needed { manifest.enforce_orders(&manifest.nodes) } else { Ok(()) }
        })
    }
}

impl Manifest {
    /// Writes a node's share of the cluster's faults to its home.
    pub(super) fn issue_orders(&self, node: &Node) -> Result<Orders> {
        let faults = &self.created_with.faults;
        let across = self.nodes.iter().filter(|peer| !self.are_joined(node, peer));
        let address = |peer: &Node| {
            peer.p2p.with_context(|| format!("cluster.json has no `p2p` address for {}; add it", peer.name))
        };
        let latency_to = |peer: &Node| Some((peer.p2p?, faults.regions.as_ref()?.delay(node, peer)?.into()));
        let orders = Orders {
            id: fastrand::u32(1..),
            link: faults.link,
            byzantine: self.misbehaviour(node),
            unreachable: across.map(address).collect::<Result<_>>()?,
            // Removed nodes are listed too, as `start` may bring one back.
            latencies: self.all().filter_map(latency_to).collect(),
            lag: self.slowness(node),
            clock: self.clock_offset(node),
        };
        orders.save(&node.home)?;
        Ok(orders)
    }

    /// Issues orders to those of `nodes` that are running, and returns once each has them in force. The others get
    /// theirs when they start.
    pub(super) fn enforce_orders(&self, nodes: &[Node]) -> Result<()> {
        let running = nodes.iter().filter_map(|node| Some((node, node.pid?)));
        let issued = running.map(|(node, pid)| Ok((node, pid, self.issue_orders(node)?)));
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
    }
}
