//! Why a node must not go on.

use std::sync::Arc;

use sheaf_types::{CertifiedCheckpoint, Checkpoint, Epoch, Waypoint};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Halt {
    #[error("{}", divergence(own, &certified.checkpoint))]
    Diverged { own: Arc<Checkpoint>, certified: Arc<CertifiedCheckpoint> },
    #[error(
        "epoch {epoch} activates the feature {feature:?}, which this build does not know; upgrade this node"
    )]
    UnknownFeature { epoch: Epoch, feature: String },
    #[error(
        "the history that its peers serve reaches epoch {epoch} without passing through the waypoint {waypoint}; \
         check `waypoint` and `p2p.peers` in node.toml, and remove db/"
    )]
    MissedWaypoint { waypoint: Waypoint, epoch: Epoch },
}

fn divergence(own: &Checkpoint, certified: &Checkpoint) -> String {
    let (what, ours, theirs, remedy) = if own.tree() != certified.tree() {
        let (ours, theirs) = (own.accumulator_root.to_string(), certified.accumulator_root.to_string());
        ("accumulator root", ours, theirs, "check that this node runs the same version as the others")
    } else if own.app_hash != certified.app_hash {
        let remedy = "check that it runs the same application as the others, and that this is deterministic";
        ("application hash", own.app_hash.to_string(), certified.app_hash.to_string(), remedy)
    } else {
        let remedy = "check that this node runs the same version and application as the others";
        ("checkpoint", own.hash().to_string(), certified.hash().to_string(), remedy)
    };
    format!(
        "this node has diverged at slot {}: its {what} is {ours:?}, and the network certified {theirs:?}; \
         {remedy}, then run `sheaf db rollback`, or remove db/ (and never guardian/) to fetch the log again",
        own.slot
    )
}
