//! Which nodes reach each other, and whether they hold enough stake to commit.

use serde::Serialize;

use crate::cluster::{Manifest, Node};
use crate::governance::Seats;

/// The nodes on one side of a partition, or all of them if there is none.
#[derive(Serialize)]
pub struct Side<'a> {
    pub nodes: Vec<&'a str>,
    /// The stake of those that are running.
    stake: u128,
    total_stake: u128,
    quorum: u128,
    pub has_quorum: bool,
}

impl<'a> Side<'a> {
    pub fn all(manifest: &'a Manifest, seats: &Seats) -> Vec<Self> {
        let (named, rest): (Vec<&Node>, _) =
            manifest.nodes.iter().partition(|node| manifest.partition.contains(&node.name));
        let side = |nodes: Vec<&'a Node>| {
            let stake = seats.stake_beside(nodes.first()?, manifest);
            Some(Self {
                nodes: nodes.iter().map(|node| node.name.as_str()).collect(),
                stake,
                total_stake: seats.total(),
                quorum: seats.quorum(),
                has_quorum: stake >= seats.quorum(),
            })
        };
        [rest, named].into_iter().filter_map(side).collect()
    }
}
