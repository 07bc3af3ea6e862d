//! Keeps a peer that has been caught from costing this replica more. See "Costly peers" in docs/protocol.md.

use sheaf_types::ValidatorIndex;

use super::{Action, Replica};

impl Replica {
    /// Says whether a decision from `peer` is of use, so that the caller need not decode one that is not.
    pub fn takes_decisions_from(&self, peer: ValidatorIndex) -> bool {
        self.committee.contains(peer) || self.relies_on_guests()
    }

    /// Says whether `peer` has an [`Action::FetchDecisions`] to answer.
    pub fn awaits_decisions_from(&self, peer: ValidatorIndex) -> bool {
        self.catch_up.asked_after(peer).is_some()
    }

    /// An offender may have left a bad signature in every round of every open slot. Each would spoil an aggregate,
    /// and cost a check of every vote in it.
    pub(super) fn drop_offenders_votes(&mut self, actions: &[Action]) {
        for action in actions {
            if let Action::Distrust { peer, .. } = action {
                for open in self.open.values_mut().filter(|_| *peer != self.me) {
                    open.agreement.drop_unchecked_votes(*peer, &self.committee);
                }
            }
        }
    }
}
