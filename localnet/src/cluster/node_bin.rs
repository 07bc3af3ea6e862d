//! `--node-bin`: nodes that run a `sheaf` binary in place of `localnet` itself.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::{Cluster, Kind, Manifest, Node, Service};

/// Makes the path absolute, as a later `start` may run in another directory.
pub fn find_node_bin(path: &Path) -> Result<PathBuf> {
    let found = fs::canonicalize(path).ok().filter(|path| path.is_file());
    found.with_context(|| {
        format!("--node-bin {} is not a file; give the path of a `sheaf` binary", path.display())
    })
}

impl Cluster {
    /// Makes every node run `program` from its next start.
    pub fn set_node_bin(&self, program: PathBuf) -> Result<()> {
        self.update(|manifest| {
            manifest.ensure_no_faults()?;
            manifest.node_bin = Some(program);
            manifest.all_mut().for_each(|node| node.node_bin = None);
            Ok(())
        })
    }

    /// Makes one node, which must be down, run `program` from its next start.
    pub fn switch_node_bin(&self, service: &Service, program: PathBuf) -> Result<()> {
        let name = &service.node;
        ensure!(
            service.kind == Kind::Node,
            "a guardian runs its node's binary; give --node-bin to `start {name}`"
        );
        self.update(|manifest| {
            manifest.ensure_no_faults()?;
            ensure!(
                manifest.partition.is_empty(),
                "a `sheaf` binary has no code for partitions; run `localnet heal` first"
            );
            let node = manifest.node(name)?;
            ensure!(
                node.pid.is_none() || manifest.node_bin_of(node) == Some(&program),
                "{name} is running another binary; run `localnet stop {name}` first"
            );
            manifest.set_node_bin_of(name, Some(program));
            Ok(())
        })
    }

    /// Undoes [`switch_node_bin`](Self::switch_node_bin), for a node that did not start.
    pub fn restore_node_bin(&self, before: &Node) -> Result<()> {
        self.update(|manifest| {
            manifest.set_node_bin_of(&before.name, before.node_bin.clone());
            Ok(())
        })
    }
}

impl Manifest {
    fn ensure_no_faults(&self) -> Result<()> {
        ensure!(
            self.created_with.faults.is_empty(),
            "this cluster was created with faults, and a `sheaf` binary has no code for them; leave \
             --node-bin out, or use another --dir"
        );
        Ok(())
    }

    fn set_node_bin_of(&mut self, name: &str, program: Option<PathBuf>) {
        if let Some(node) = self.all_mut().find(|node| node.name == name) {
            node.node_bin = program;
        }
    }

    fn all_mut(&mut self) -> impl Iterator<Item = &mut Node> {
        self.nodes.iter_mut().chain(&mut self.removed)
    }
}
