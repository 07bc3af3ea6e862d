//! A quorum of one round's votes.

use serde::{Deserialize, Serialize};

use crate::{
    Claim, Committee, Feature, Justification, Position, Round, Signature, Signers, Stage, Stake, Value,
    Vector, View,
};

/// Why a certificate, justification, ticket, timeout or piece of evidence does not verify.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Invalid {
    #[error("it is for another network or epoch")]
    Epoch,
    #[error("it is for the wrong slot, view or round")]
    Position,
    #[error("a vector is malformed or listed twice")]
    Vector,
    #[error("the signers are unknown, or counted twice")]
    Signers,
    #[error("its signers hold {stake} stake, and need {needed}")]
    Stake { stake: Stake, needed: Stake },
    #[error("the signature does not verify")]
    Signature,
    #[error("the votes are not all prefixes of the longest")]
    Inconsistent,
    #[error("a vote that fixes the result is not justified")]
    Unjustified,
    #[error("it nests justifications that it does not need")]
    Nesting,
    #[error("its output does not hold what it is offered for")]
    Output,
    #[error("the two signed messages are the same")]
    NoConflict,
}

/// The validators who voted for one vector.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Group {
    pub vector: Vector,
    pub signers: Signers,
    /// Needed only if the vote fixes the certificate's result and its signers are no witness set.
    pub justification: Option<Justification>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate {
    pub position: Position,
    /// In ascending order of vector, so that none is listed twice.
    pub groups: Vec<Group>,
    pub signature: Signature,
}

impl Certificate {
    /// The longest prefix of every vote.
    pub fn low(&self) -> Vector {
        Vector::common_prefix(self.groups.iter().map(|group| &group.vector)).unwrap_or_default()
    }

    /// The longest vote.
    pub fn high(&self) -> Vector {
        self.groups
            .iter()
            .map(|group| &group.vector)
            .max_by_key(|vector| vector.len())
            .cloned()
            .unwrap_or_default()
    }

    /// The value of `high`, if this is a view's last round and it holds one.
    pub fn high_value(&self, committee: &Committee) -> Option<Value> {
        let is_output = committee.stage(self.position) == Some(Stage::Output);
        is_output.then(|| self.high().value(self.position.view)).flatten()
    }

    /// Whether every validator has input one vector. Then the honest inputs are all that vector, and so by validity
    /// is every `low`. See "The unanimous round" in docs/protocol.md.
    fn is_unanimous_input(&self, committee: &Committee) -> bool {
        let is_everyone = |group: &Group| group.signers.iter().count() == committee.size();
        self.position.round == Round::FIRST
            && committee.parameters().has(Feature::UnanimousRound)
            && matches!(&self.groups[..], [only] if is_everyone(only))
    }

    /// The entries with which the slot's value must begin: the first view's unanimous input, `early` or `low`.
    pub fn committed_prefix(&self, committee: &Committee) -> Option<Value> {
        let is_result = matches!(committee.stage(self.position), Some(Stage::Early | Stage::Output))
            || self.is_unanimous_input(committee);
        (is_result && self.position.view == View::FIRST).then(|| self.low().block_ids())
    }

    /// The slot's value, if this certificate alone decides it.
    pub fn decided_value(&self, committee: &Committee) -> Option<Value> {
        if self.position.view == View::FIRST {
            self.committed_prefix(committee).filter(|prefix| prefix.len() == committee.size())
        } else {
            self.high_value(committee).and_then(|_| self.low().value(self.position.view))
        }
    }

    pub fn verify(&self, committee: &Committee) -> Result<(), Invalid> {
        let stage = committee.stage(self.position).ok_or(Invalid::Position)?;
        check_signers(self.groups.iter().map(|group| &group.signers), committee.quorum(), committee)?;
        if !self.groups.is_sorted_by(|a, b| a.vector < b.vector)
            || !self.groups.iter().all(|group| group.vector.is_well_formed(self.position, committee.size()))
        {
            return Err(Invalid::Vector);
        }
        self.check_result_is_justified(stage, committee)?;
        if !committee.verifier().verify(&self.claims(committee), &self.signature) {
            return Err(Invalid::Signature);
        }
        self.groups.iter().try_for_each(|group| match &group.justification {
            Some(justification) => justification.justifies(self.position, &group.vector, committee),
            None => Ok(()),
        })
    }

    fn claims(&self, committee: &Committee) -> Vec<Claim> {
        let claim = |group: &Group| Claim {
            message: committee.vote_message(self.position, &group.vector),
            signers: group.signers.clone(),
        };
        self.groups.iter().map(claim).collect()
    }

    /// The result must be the same when computed from the justified votes alone. Otherwise whoever
    /// assembles a certificate could shorten `low`, or lengthen `high`, with one made-up vote.
    fn check_result_is_justified(&self, stage: Stage, committee: &Committee) -> Result<(), Invalid> {
        if self.groups.iter().filter(|group| group.justification.is_some()).count() > stage.max_nested() {
            return Err(Invalid::Nesting);
        }
        let justified = || {
            let vouched = |group: &&Group| {
                group.justification.is_some() || committee.stake_of(&group.signers) >= committee.witness()
            };
            self.groups.iter().filter(vouched).map(|group| &group.vector)
        };
        if stage.takes_longest() {
            let high = self.high();
            if !self.groups.iter().all(|group| high.starts_with(&group.vector)) {
                return Err(Invalid::Inconsistent);
            }
            if !justified().any(|vector| *vector == high) {
                return Err(Invalid::Unjustified);
            }
        }
        if stage.takes_justified_prefix() && Vector::common_prefix(justified()) != Some(self.low()) {
            return Err(Invalid::Unjustified);
        }
        Ok(())
    }
}

impl Stage {
    /// Whether the longest vote is a result.
    pub fn takes_longest(self) -> bool {
        matches!(self, Self::Early | Self::Output)
    }

    /// Whether the common prefix is a result that must extend the honest inputs' common prefix.
    pub fn takes_justified_prefix(self) -> bool {
        matches!(self, Self::Narrow | Self::Output)
    }

    /// How many votes it takes to fix the result: the longest, and for a common prefix one that ends or
    /// diverges from it. Honest nodes pass certificates on, so padding must not take one past a size limit.
    fn max_nested(self) -> usize {
        match self {
            Self::Inputs | Self::FastInputs => 0,
            Self::Early => 1,
            Self::Narrow | Self::Output => 2,
        }
    }
}

/// Checks that the sets are disjoint, and together hold `needed` stake.
pub(crate) fn check_signers<'a>(
    sets: impl Iterator<Item = &'a Signers>,
    needed: Stake,
    committee: &Committee,
) -> Result<(), Invalid> {
    let mut all = Signers::default();
    for signers in sets {
        if !signers.is_well_formed(committee.size()) || !signers.iter().all(|signer| all.insert(signer)) {
            return Err(Invalid::Signers);
        }
    }
    let stake = committee.stake_of(&all);
    if stake >= needed { Ok(()) } else { Err(Invalid::Stake { stake, needed }) }
}
