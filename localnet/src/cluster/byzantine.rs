//! Changing how one node behaves, after the cluster has been created.

use anyhow::{Result, bail, ensure};

use super::{Cluster, Faults, Kind, Manner, Misbehaviour};

impl Cluster {
    /// Records the node's behaviour, where `None` is honest. A node reads its behaviour only as it starts, so one that
    /// runs with another is killed. Returns whether it was, in which case the caller starts it again.
    ///
    /// `check` sees the faults as they would be, under the lock, so that two commands cannot both pass it.
    pub fn set_misbehaviour(
        &self,
        name: &str,
        behaviour: Option<Misbehaviour>,
        check: impl FnOnce(&Faults) -> Result<()>,
    ) -> Result<bool> {
        self.update(|manifest| {
            let node = manifest.node(name)?.clone();
            ensure!(!manifest.is_removed(name), "{name} was removed; run `localnet start {name}` first");
            if manifest.misbehaviour(&node) == behaviour {
                return Ok(false);
            }
            if let Some(program) = manifest.node_bin_of(&node) {
                bail!(
                    "{name} runs {}, which has no code for misbehaving; create a cluster without --node-bin",
                    program.display()
                );
            }
            let mut faults = manifest.created_with.faults.clone();
            faults.byzantine.remove(name);
            faults.byzantine.extend(behaviour.map(|behaviour| (node.name.clone(), behaviour)));
            check(&faults)?;
            // A graceful stop would wait for the node's own transactions, which a faulty lane may never commit.
            let killed = manifest.stop(&[node.service(Kind::Node)], Manner::Kill)?;
            manifest.created_with.faults = faults;
            Ok(!killed.is_empty())
        })
    }
}
