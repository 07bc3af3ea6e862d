//! Compares what nodes hold. What one has pruned, or has yet to reach, agrees with anything.

mod epochs;
mod log;

use std::fmt;

use anyhow::Result;
use serde::Serialize;
use sheaf_client::{Client, Entry, Error, ErrorCode};

use crate::patience::patiently;

/// A node, and how much it held when measured.
pub struct Replica {
    pub name: String,
    pub first_index: u64,
    pub log_size: u64,
    pub epoch: u64,
    client: Client,
}

/// The first place at which two nodes differ.
#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Divergence {
    Entry {
        index: u64,
        nodes: [String; 2],
        entries: [Entry; 2],
    },
    Ranking {
        epoch: u64,
        nodes: [String; 2],
        rankings: [Vec<String>; 2],
    },
    /// In the checkpoint that opened an epoch.
    Waypoint {
        epoch: u64,
        nodes: [String; 2],
        waypoints: [String; 2],
    },
    Checkpoint {
        slot: u64,
        nodes: [String; 2],
        results: [String; 2],
    },
}

impl Replica {
    pub async fn measure(name: &str, client: Client) -> Result<Self> {
        let status = patiently(|| client.status()).await?;
        let (first_index, log_size, epoch) = (status.first_index, status.log_size, status.epoch);
        Ok(Self { name: name.to_owned(), first_index, log_size, epoch, client })
    }
}

/// Compares the logs from index `from`, then every epoch, then the newest checkpoints. `visit` sees, once and in
/// order, each entry from there that any node still has, even past a divergence.
pub async fn everything(
    replicas: &[Replica],
    from: u64,
    visit: impl FnMut(&Entry),
) -> Result<Option<Divergence>> {
    if let Some(divergence) = log::entries(replicas, from, visit).await? {
        return Ok(Some(divergence));
    }
    match epochs::openings(replicas).await? {
        None => epochs::checkpoints(replicas).await,
        divergence => Ok(divergence),
    }
}

fn names(replicas: [&Replica; 2]) -> [String; 2] {
    replicas.map(|replica| replica.name.clone())
}

fn unless_pruned<T>(answer: Result<Option<T>, Error>) -> Result<Option<T>, Error> {
    match answer {
        Err(error) if error.code() == Some(ErrorCode::Pruned) => Ok(None),
        answer => answer,
    }
}

impl fmt::Display for Divergence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let describe =
            |Entry { hash, slot, proposer, .. }: &Entry| format!("{hash} (slot {slot}, from {proposer})");
        let (place, [one, other], [first, second]) = match self {
            Self::Entry { index, nodes, entries } => {
                (format!("the logs diverge at index {index}"), nodes, entries.each_ref().map(describe))
            }
            Self::Ranking { epoch, nodes, rankings } => (
                format!("the rankings that open epoch {epoch} diverge"),
                nodes,
                rankings.each_ref().map(|names| names.join(",")),
            ),
            Self::Waypoint { epoch, nodes, waypoints } => {
                (format!("the checkpoints that open epoch {epoch} diverge"), nodes, waypoints.clone())
            }
            Self::Checkpoint { slot, nodes, results } => {
                (format!("the checkpoints of slot {slot} diverge"), nodes, results.clone())
            }
        };
        write!(f, "{place}: {one} has {first} but {other} has {second}")
    }
}
