//! A network's history, and the answers that an honest node gives about it.

use serde_json::{Value, json};
use sheaf_client::{CertifiedCheckpoint, EpochProof, Parameters, TxHash, Waypoint};
use sheaf_fixtures::{Network, genesis, signers, validator};
use sheaf_types::{Accumulator, Genesis, InclusionProof, Slot, Subtree, TreeHash, TreeHead, TxId};

/// Each epoch has ten slots, adds three entries to the log and replaces one validator.
pub struct Chain {
    genesis: Genesis,
    networks: Vec<Network>,
    pub ends: Vec<CertifiedCheckpoint>,
}

pub fn tx(index: u64) -> TxHash {
    TxHash::of(format!("n={index}"))
}

fn hash_of(Subtree { first, level }: Subtree) -> Result<TreeHash, ()> {
    let Some(level) = level.checked_sub(1) else { return Ok(TreeHash::leaf(&TxId(*tx(first).as_bytes()))) };
    let left = Subtree { first, level };
    Ok(TreeHash::parent(&hash_of(left)?, &hash_of(Subtree { first: left.end(), level })?))
}

pub fn tree(size: u64) -> TreeHead {
    TreeHead { size, root: Accumulator::at(size, hash_of).unwrap().root() }
}

impl Chain {
    pub fn with_ended_epochs(count: u16) -> Self {
        let genesis = genesis(&[1; 4], Parameters::default());
        let (mut networks, mut ends) = (vec![Network::of(&genesis)], Vec::new());
        for epoch in 0..count {
            let (network, next) = (networks.last().unwrap(), u64::from(epoch) + 1);
            let end = network.last_checkpoint(Slot(10 * next), tree(3 * next), |charter| {
                charter.validators[usize::from(epoch % 4)] = validator(epoch + 4, 1);
            });
            ends.push(network.signed_by_all(end));
            networks.push(network.after_epoch(ends.last().unwrap()));
        }
        Self { genesis, networks, ends }
    }

    pub fn waypoint(&self, epoch: usize) -> Waypoint {
        self.networks[epoch].committee.opening().waypoint()
    }

    /// A checkpoint part of the way through an epoch.
    pub fn within(&self, epoch: usize) -> CertifiedCheckpoint {
        let (network, epoch) = (&self.networks[epoch], epoch as u64);
        network.signed_by(network.checkpoint(Slot(10 * epoch + 5), tree(3 * epoch + 2)), signers(&[0, 1, 3]))
    }

    pub fn epoch_proof(&self, from: usize, links: usize) -> EpochProof {
        let checkpoints = self.ends.iter().skip(from.saturating_sub(1)).take(links).cloned().collect();
        EpochProof { genesis: (from == 0).then(|| self.genesis.clone()), checkpoints }
    }

    pub fn epoch_of(&self, waypoint: &str) -> Option<usize> {
        (0..self.networks.len()).find(|epoch| self.waypoint(*epoch).to_string() == waypoint)
    }
}

pub fn tx_proof(index: u64, checkpoint: &CertifiedCheckpoint) -> Value {
    let proof = InclusionProof::new(index, checkpoint.checkpoint.log_size, hash_of).unwrap();
    json!({ "hash": tx(index), "slot": 1, "index": index, "proof": proof, "checkpoint": checkpoint })
}
