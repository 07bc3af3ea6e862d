//! Whether a set of validators can commit, given which of the cluster's nodes are running.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use sheaf_client::{Charter, ValidatorStatus};
use sheaf_types::Stake;

use crate::cluster::{Manifest, Node};

/// Each validator's stake, by name.
#[derive(Clone)]
pub struct Seats(BTreeMap<String, u128>);

impl Seats {
    pub fn of(charter: &Charter) -> Self {
        Self(
            charter
                .validators
                .iter()
                .map(|validator| (validator.name.clone(), validator.stake.into()))
                .collect(),
        )
    }

    pub fn of_statuses(validators: Vec<ValidatorStatus>) -> Self {
        Self(validators.into_iter().map(|validator| (validator.name, validator.stake.into())).collect())
    }

    pub fn with(mut self, name: &str, stake: Stake) -> Self {
        self.0.insert(name.to_owned(), stake.into());
        self
    }

    pub fn without(mut self, name: &str) -> Self {
        self.0.remove(name);
        self
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn have_quorum_beside(&self, node: &Node, manifest: &Manifest) -> bool {
        self.stake_beside(node, manifest) >= self.quorum()
    }

    /// Returns the stake of the running validators on this node's side of any partition.
    pub fn stake_beside(&self, node: &Node, manifest: &Manifest) -> u128 {
        self.stake(|name| can_vote_beside(node, name, manifest))
    }

    /// `problem` begins the message.
    pub fn ensure_quorum(&self, manifest: &Manifest, problem: &str) -> Result<()> {
        let beside = |node| self.stake_beside(node, manifest);
        let (running, quorum) = (manifest.nodes.iter().map(beside).max().unwrap_or(0), self.quorum());
        let is_down = |name: &&str| manifest.node(name).is_ok_and(|node| !can_sign(node));
        let down: Vec<_> = self.0.keys().map(String::as_str).filter(is_down).collect();
        let start = (!down.is_empty()).then(|| format!("run `localnet start` for {}", down.join(", ")));
        let heal = (!manifest.partition.is_empty()).then(|| "run `localnet heal`".to_owned());
        ensure!(
            running >= quorum,
            "{problem}: those that run and reach each other hold {running} of {} stake, and a quorum is \
             {quorum}; {}",
            self.total(),
            start.into_iter().chain(heal).collect::<Vec<_>>().join(", or ")
        );
        Ok(())
    }

    pub fn ensure_few_faulty(&self, is_byzantine: impl Fn(&str) -> bool) -> Result<()> {
        let (faulty, total) = (self.stake(is_byzantine), self.total());
        ensure!(
            3 * faulty < total,
            "byzantine nodes would hold {faulty} of {total} stake, and nothing is promised with a third or more \
             faulty; add an honest validator first, or make one honest with `localnet byzantine NODE none`"
        );
        Ok(())
    }

    fn stake(&self, counts: impl Fn(&str) -> bool) -> u128 {
        self.0.iter().filter(|(name, _)| counts(name)).map(|(_, stake)| stake).sum()
    }

    pub fn total(&self) -> u128 {
        self.stake(|_| true)
    }

    pub fn quorum(&self) -> u128 {
        2 * self.total() / 3 + 1
    }
}

/// A validator that `localnet` does not run is taken to be there.
fn can_vote_beside(node: &Node, name: &str, manifest: &Manifest) -> bool {
    manifest.node(name).map_or(true, |voter| can_sign(voter) && manifest.are_joined(node, voter))
}

fn can_sign(node: &Node) -> bool {
    node.services().iter().all(|service| node.pid_of(service.kind).is_some())
}
