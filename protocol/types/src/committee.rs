//! Who decides, with what weight, and the exact bytes that they sign.

use std::sync::Arc;

use crate::{
    BlockRef, Digest, Epoch, Feature, GenesisError, Opening, Parameters, Position, Round, Scheme, Signers,
    Slot, Stake, Validator, ValidatorIndex, Variant, Vector, Verifier, View, encode,
};

/// A node keeps the headers of only a few more than this.
const MOST_PIPELINES_IN_A_LANE: usize = 48;

/// One epoch's validators and parameters: all that is needed to verify a message.
#[derive(Clone)]
pub struct Committee {
    opening: Arc<Opening>,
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
    /// Takes the proofs of possession as checked: `opening` must come from a validated genesis or a certified
    /// checkpoint.
    pub fn new(opening: Opening, scheme: &dyn Scheme) -> Result<Self, GenesisError> {
        let (charter, mut ranked) = (&opening.state.charter, opening.state.ranking.clone());
        charter.validate()?;
        ranked.sort_unstable();
        if !ranked.iter().map(|validator| validator.as_usize()).eq(0..charter.validators.len()) {
            return Err(GenesisError::Ranking);
        }
        let total_stake = charter.validators.iter().map(|validator| validator.stake).sum();
        Ok(Self { verifier: scheme.verifier(&charter.validators)?, total_stake, opening: Arc::new(opening) })
    }

    pub fn opening(&self) -> &Opening {
        &self.opening
    }

    pub fn genesis(&self) -> Digest {
        self.opening.genesis
    }

    pub fn epoch(&self) -> Epoch {
        self.opening.state.epoch
    }

    pub fn parameters(&self) -> &Parameters {
        &self.opening.state.charter.parameters
    }

    /// By index.
    pub fn members(&self) -> &[Validator] {
        &self.opening.state.charter.validators
    }

    pub fn index_of(&self, name: &str) -> Option<ValidatorIndex> {
        self.validators().zip(self.members()).find(|(_, member)| member.name == name).map(|(index, _)| index)
    }

    /// For logs, metrics and the API.
    pub fn name(&self, validator: ValidatorIndex) -> &str {
        self.members().get(validator.as_usize()).map_or("unknown", |member| &member.name)
    }

    pub fn verifier(&self) -> &dyn Verifier {
        self.verifier.as_ref()
    }

    /// Returns the same committee with its verifier wrapped, as by one that counts the checks.
    pub fn map_verifier(&self, wrap: impl FnOnce(Arc<dyn Verifier>) -> Arc<dyn Verifier>) -> Self {
        Self { verifier: wrap(self.verifier.clone()), ..self.clone() }
    }

    pub fn size(&self) -> usize {
        self.members().len()
    }

    pub fn validators(&self) -> impl Iterator<Item = ValidatorIndex> + use<> {
        (0..).map(ValidatorIndex).take(self.size())
    }

    /// Where each lane starts.
    pub fn opening_tips(&self) -> Vec<BlockRef> {
        self.validators()
            .map(|lane| BlockRef { slot: self.opening.slot, lane, id: self.opening.hash })
            .collect()
    }

    pub fn contains(&self, validator: ValidatorIndex) -> bool {
        validator.as_usize() < self.size()
    }

    /// Zero for a stranger.
    pub fn stake(&self, validator: ValidatorIndex) -> Stake {
        self.members().get(validator.as_usize()).map_or(0, |member| member.stake)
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

    /// Returns the greatest value that validators with `stake` between them have reached, if so many have one.
    pub fn reached_by<T: Ord>(
        &self,
        stake: Stake,
        values: impl IntoIterator<Item = (ValidatorIndex, T)>,
    ) -> Option<T> {
        let (mut values, mut sum) = (Vec::from_iter(values), 0);
        values.sort_unstable_by(|a, b| b.1.cmp(&a.1));
        let reached = values.into_iter().find(|(validator, _)| {
            sum += self.stake(*validator);
            sum >= stake
        });
        reached.map(|(_, value)| value)
    }

    /// Returns the most validators that together hold under a third of the stake.
    pub fn most_faulty(&self) -> usize {
        let (mut stakes, mut sum) = (Vec::from_iter(self.members().iter().map(|member| member.stake)), 0);
        stakes.sort_unstable();
        let lightest = stakes.into_iter().take_while(|stake| {
            sum += stake;
            3 * sum < self.total_stake
        });
        lightest.count()
    }

    /// Returns the most undelivered blocks in a lane. Each faulty validator can have a pipeline of slots omit an
    /// honest lane, and voters count from a tip that is a pipeline old. A lane that hit the cap meanwhile would be
    /// omitted for longer still.
    pub fn max_lane_depth(&self) -> u64 {
        let parameters = self.parameters();
        let pipelines = if parameters.has(Feature::DeferredLanes) { self.most_faulty() + 2 } else { 0 };
        parameters
            .max_lane_depth()
            .max(pipelines.min(MOST_PIPELINES_IN_A_LANE) as u64 * parameters.pipeline_depth)
    }

    fn stages(&self, view: View) -> &'static [Stage] {
        match (self.parameters().variant, view) {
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
        encode(&("sheaf/vote", self.genesis(), self.epoch(), position, vector))
    }

    pub fn timeout_message(&self, slot: Slot, view: View, named: View) -> Vec<u8> {
        encode(&("sheaf/timeout", self.genesis(), self.epoch(), slot, view, named))
    }

    pub fn checkpoint_message(&self, slot: Slot, hash: Digest) -> Vec<u8> {
        encode(&("sheaf/checkpoint-vote", self.genesis(), self.epoch(), slot, hash))
    }

    /// `part` counts a block's signed roots from 0. As it is signed too, two roots for one part prove
    /// equivocation without any of the data.
    pub fn proposal_message(&self, slot: Slot, part: u32, root: Digest) -> Vec<u8> {
        encode(&("sheaf/block-part", self.genesis(), self.epoch(), slot, part, root))
    }
}
