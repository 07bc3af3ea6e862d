//! Who keeps a replica waiting. It serves operators, and decides nothing.

use std::time::Duration;

use sheaf_types::{Signers, Slot, ValidatorIndex};

use super::{Message, Replica};

/// How the time went in one slot, from this node's start to its decision.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotTiming {
    pub total: Duration,
    /// For how long each of these kept the node waiting for its block, once a quorum's blocks were in.
    pub waits: Vec<(ValidatorIndex, Duration)>,
}

/// Who has signed the things for which this node awaits a quorum.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Participation {
    /// The oldest undecided slot, and those who have voted in the last round in which this node has.
    pub votes: Option<(Slot, Signers)>,
    /// One of this node's checkpoints that is not certified, and those who have signed the same.
    pub checkpoint: Option<(Slot, Signers)>,
}

impl Replica {
    pub fn participation(&self) -> Participation {
        let slot = self.chain.decided() + 1;
        let messages = self.open.get(&slot).into_iter().flat_map(|open| open.agreement.latest_messages());
        let votes = messages.filter_map(|message| match message {
            Message::Vote(own) => {
                Some((slot, self.vote_watch.voters(own.position).iter().chain([self.me]).collect()))
            }
            _ => None,
        });
        Participation { votes: votes.last(), checkpoint: self.certifier.best_backed() }
    }
}
