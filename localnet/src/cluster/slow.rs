//! Delaying all that one node sends to its peers.

use std::slice;
use std::time::Duration;

use anyhow::{Result, bail, ensure};

use super::{Cluster, Manifest, Node};
use crate::node::control::Orders;

impl Cluster {
    /// Gives a node this delay in place of any earlier one, and returns once it is in force. Zero ends it.
    pub fn slow(&self, name: &str, delay: Duration) -> Result<()> {
        self.update(|manifest| {
            let node = manifest.node(name)?.clone();
            if let Some(program) = manifest.node_bin_of(&node) {
                bail!(
                    "{name} runs {}, which has no code for delays; create a cluster without --node-bin",
                    program.display()
                );
            }
            ensure!(!manifest.is_removed(name), "{name} was removed; run `localnet start {name}` first");
            let mut faults = manifest.created_with.faults.clone();
            faults.slow.remove(name);
            faults.slow.extend((!delay.is_zero()).then(|| (node.name.clone(), delay.into())));
            faults.check_delays()?;
            manifest.created_with.faults = faults;
            manifest.enforce_orders(slice::from_ref(&node))
        })
    }

    /// Adds to a running node's delay until its next orders, and records nothing.
    pub fn slow_briefly(&self, node: &Node, extra: Duration) -> Result<()> {
        let lag = self.manifest()?.slowness(node) + extra;
        Orders { id: fastrand::u32(1..), lag, ..Orders::load(&node.home)? }.save(&node.home)
    }
}

impl Manifest {
    /// Returns the delay that is added to all that the node sends, which is zero unless it is slow.
    pub fn slowness(&self, node: &Node) -> Duration {
        self.created_with.faults.slow.get(&node.name).map_or(Duration::ZERO, |delay| **delay)
    }
}
