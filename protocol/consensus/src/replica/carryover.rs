//! What one epoch's replica leaves to the next. None of it is agreed, and a restart loses it.

use std::collections::BTreeMap;
use std::time::Duration;

use sheaf_types::{Committee, Ed25519Key, Time, ValidatorIndex};

#[derive(Clone, Debug, Default)]
pub struct Carryover {
    /// Whether the node came to the epoch's end by catching up, and so probably has more to do.
    pub was_behind: bool,
    /// Since when it has been too far behind to propose its transactions.
    pub(super) lagging_since: Option<Time>,
    /// A faulty peer would otherwise get to stall a request afresh in each epoch, however short.
    pub(super) repair_times: PeerTimes,
    pub(super) catch_up_times: PeerTimes,
}

/// How long each validator took to answer. They go by identity key, as their numbers change with the epoch.
#[derive(Clone, Debug, Default)]
pub(super) struct PeerTimes(BTreeMap<Ed25519Key, Duration>);

impl PeerTimes {
    pub fn of(committee: &Committee, time: impl Fn(ValidatorIndex) -> Option<Duration>) -> Self {
        let members = committee.validators().zip(committee.members());
        Self(members.filter_map(|(peer, member)| Some((member.identity_key, time(peer)?))).collect())
    }

    pub fn by_number(&self, committee: &Committee) -> impl Iterator<Item = (ValidatorIndex, Duration)> {
        let members = committee.validators().zip(committee.members());
        members.filter_map(|(peer, member)| Some((peer, *self.0.get(&member.identity_key)?)))
    }
}
