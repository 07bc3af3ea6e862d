//! Who decides, with what weight, and the exact bytes that they sign.

use std::sync::Arc;

use crate::{
    BlockRef, Digest, Epoch, Parameters, Position, Round, Signers, Slot, Stake, ValidatorIndex, Variant,
    Vector, Verifier, View, encode,
};

/// One epoch's validators and parameters: all that is needed to verify a message.
#[derive(Clone)]
pub struct Committee {
    genesis: Digest,
    epoch: Epoch,
    parameters: Parameters,
    stakes: Vec<Stake>,
    total_stake: Stake,
    verifier: Arc<dyn Verifier>,
}

/// What a round's certificate is good for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// `basic` round 1: next, vote for the longest prefix that a witness set shares.
    Inputs,
    /// `fast` round 1: next, vote for the prefix that all share.
    FastInputs,
    /// `fast` round 2: the common prefix is `early`. Next, vote for the longest, completed from round 1.
    Early,
    /// The last round but one: next, vote for the common prefix.
    Narrow,
    /// The last round: the common prefix is `low`, and the longest is `high`.
    Output,
}

impl Committee {
    /// A node gets its committee from [`crate::Genesis::committee`], which validates these first.
    pub fn new(
        genesis: Digest,
        epoch: Epoch,
        parameters: Parameters,
        stakes: Vec<Stake>,
        verifier: Arc<dyn Verifier>,
    ) -> Self {
        Self { genesis, epoch, parameters, total_stake: stakes.iter().sum(), stakes, verifier }
    }

    pub fn genesis(&self) -> Digest {
        self.genesis
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    pub fn verifier(&self) -> &dyn Verifier {
        self.verifier.as_ref()
    }

    pub fn size(&self) -> usize {
        self.stakes.len()
    }

    pub fn validators(&self) -> impl Iterator<Item = ValidatorIndex> + use<> {
        (0..).map(ValidatorIndex).take(self.size())
    }

    /// Where each lane starts.
    pub fn genesis_tips(&self) -> Vec<BlockRef> {
        self.validators().map(|lane| BlockRef::genesis(lane, self.genesis)).collect()
    }

    pub fn contains(&self, validator: ValidatorIndex) -> bool {
        validator.as_usize() < self.size()
    }

    /// Zero for a stranger.
    pub fn stake(&self, validator: ValidatorIndex) -> Stake {
        self.stakes.get(validator.as_usize()).copied().unwrap_or(0)
    }

    pub fn stake_of(&self, signers: &Signers) -> Stake {
        signers.iter().map(|signer| self.stake(signer)).sum()
    }

    pub fn total_stake(&self) -> Stake {
        self.total_stake
    }

    /// Over two thirds of the stake: any two quorums share an honest validator.
    pub fn quorum(&self) -> Stake {
        2 * self.total_stake / 3 + 1
    }

    /// Over a third of the stake: a witness set holds an honest validator.
    pub fn witness(&self) -> Stake {
        self.total_stake / 3 + 1
    }

    fn stages(&self, view: View) -> &'static [Stage] {
        match (self.parameters.variant, view) {
            (Variant::Fast, View::FIRST) => &[Stage::FastInputs, Stage::Early, Stage::Narrow, Stage::Output],
            _ => &[Stage::Inputs, Stage::Narrow, Stage::Output],
        }
    }

    /// `None` if the view has no such round.
    pub fn stage(&self, position: Position) -> Option<Stage> {
        self.stages(position.view).get(usize::from(position.round.0.checked_sub(1)?)).copied()
    }

    pub fn rounds(&self, view: View) -> impl DoubleEndedIterator<Item = Round> + use<> {
        (1..=self.stages(view).len() as u8).map(Round)
    }

    pub fn vote_message(&self, position: Position, vector: &Vector) -> Vec<u8> {
        self.vote_message_by_digest(position, vector.digest())
    }

    pub(crate) fn vote_message_by_digest(&self, position: Position, vector: Digest) -> Vec<u8> {
        encode(&("sheaf/vote", self.genesis, self.epoch, position, vector))
    }

    pub fn timeout_message(&self, slot: Slot, view: View, named: View) -> Vec<u8> {
        encode(&("sheaf/timeout", self.genesis, self.epoch, slot, view, named))
    }

    /// `part` counts a block's signed roots from 0. As it is signed too, two roots for one part prove
    /// equivocation without any of the data.
    pub fn proposal_message(&self, slot: Slot, part: u32, root: Digest) -> Vec<u8> {
        encode(&("sheaf/block-part", self.genesis, self.epoch, slot, part, root))
    }
}
