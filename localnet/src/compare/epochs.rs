//! Compares what opened each epoch, and the newest checkpoints.

use anyhow::{Context, Result};
use futures_util::future::try_join_all;
use sheaf_client::EpochInfo;

use super::{Divergence, Replica, names, unless_pruned};
use crate::patience::patiently;

/// A waypoint commits to the whole log before it and to the application's hash, so this also covers entries
/// that are pruned.
pub async fn openings(replicas: &[Replica]) -> Result<Option<Divergence>> {
    for epoch in 0..=replicas.iter().map(|replica| replica.epoch).max().unwrap_or(0) {
        let openings = try_join_all(replicas.iter().map(|replica| replica.opening(epoch))).await?;
        let mut holders =
            replicas.iter().zip(openings).filter_map(|(replica, opening)| Some((replica, opening?)));
        let Some((one, own)) = holders.next() else { continue };
        let Some((other, rival)) = holders.find(|(_, opening)| *opening != own) else { continue };
        let nodes = names([one, other]);
        return Ok(Some(match own.ranking == rival.ranking {
            true => Divergence::Waypoint {
                epoch,
                nodes,
                waypoints: [own, rival].map(|info| info.waypoint.to_string()),
            },
            false => Divergence::Ranking { epoch, nodes, rankings: [own.ranking, rival.ranking] },
        }));
    }
    Ok(None)
}

/// Nodes serve only their newest checkpoints, which are seldom of one slot. So each is also held against the
/// others' records of its slot.
pub async fn checkpoints(replicas: &[Replica]) -> Result<Option<Divergence>> {
    let newest =
        try_join_all(replicas.iter().map(|replica| patiently(|| replica.client.latest_checkpoint()))).await?;
    let newest: Vec<_> = newest.into_iter().map(|certified| Some(certified?.checkpoint)).collect();
    let summary = |log_size, time_ms| format!("{log_size} entries at time {time_ms}");
    for (one, own) in replicas.iter().zip(&newest) {
        let Some(own) = own else { continue };
        let slot = own.slot.0;
        for (other, rival) in replicas.iter().zip(&newest) {
            let results = match rival.as_ref().filter(|rival| rival.slot == own.slot) {
                Some(rival) => [own, rival].map(|checkpoint| checkpoint.hash().to_string()),
                None => match unless_pruned(patiently(|| other.client.slot(slot)).await)? {
                    Some(record) => {
                        [summary(own.log_size, own.time_ms), summary(record.log_size, record.time_ms)]
                    }
                    None => continue,
                },
            };
            if results[0] != results[1] {
                return Ok(Some(Divergence::Checkpoint { slot, nodes: names([one, other]), results }));
            }
        }
    }
    Ok(None)
}

impl Replica {
    async fn opening(&self, epoch: u64) -> Result<Option<EpochInfo>> {
        let opening = unless_pruned(patiently(|| self.client.epoch(epoch)).await);
        opening.with_context(|| format!("cannot read epoch {epoch} from {}", self.name))
    }
}
