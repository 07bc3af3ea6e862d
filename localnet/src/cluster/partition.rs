//! Cutting a running cluster in two, and joining it again.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};

use super::{Cluster, Manifest};

impl Cluster {
    /// Cuts `side` off from the rest, in place of any earlier partition; an empty one heals. Returns
    /// once every running node has it in force.
    pub fn partition(&self, side: BTreeSet<String>) -> Result<()> {
        self.update(|manifest| {
            check(manifest, &side)?;
            manifest.partition = side;
            manifest.enforce_orders(&manifest.nodes)
        })
    }
}

fn check(manifest: &Manifest, side: &BTreeSet<String>) -> Result<()> {
    for node in &manifest.nodes {
        if let Some(program) = manifest.node_bin_of(node) {
            bail!(
                "{} runs {}, which has no code for partitions; create a cluster without --node-bin",
                node.name,
                program.display()
            );
        }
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
