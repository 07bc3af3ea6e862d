//! The three-round instance as a library type.

use serde::{Deserialize, Serialize};
use sheaf_types::{Committee, Digest, Justification, Signer, Slot, ValidatorIndex, Vector, View, Vote};

use super::{Instance, Patience};

/// Prefix consensus by itself: three rounds, no leader and no timers.
///
/// Each validator inputs a vector of hashes, and outputs a `low` and a `high`. While under a third of the
/// stake is faulty, however messages are delayed:
///
/// - **upper bound**: every `low` is a prefix of every `high`;
/// - **validity**: the common prefix of the honest inputs is a prefix of every `low`;
/// - **availability**: every entry of a `high` is in some honest input at that position;
/// - **termination**: if every honest validator inputs and its messages arrive, each outputs.
///
/// The caller carries the messages, over channels that prove who sent them. Nothing is stored, so a
/// validator that restarts must not take part in the same instance again.
///
/// ```
/// use std::collections::VecDeque;
///
/// use sheaf_consensus::PrefixConsensus;
/// use sheaf_types::{Digest, Genesis, Parameters, SigningKeys, Validator, ValidatorIndex};
///
/// // Real seeds are random and secret.
/// let keys: Vec<_> = (0..4).map(|seed| SigningKeys::from_seeds(&[seed; 32], &[seed + 4; 32])).collect();
/// let validators = keys.iter().enumerate().map(|(i, keys)| Validator {
///     name: format!("v{i}"),
///     stake: 1,
///     address: format!("v{i}.example:7000"),
///     vote_key: keys.vote_key(),
///     proof_of_possession: keys.proof_of_possession(),
///     proposal_key: keys.proposal_key(),
///     identity_key: keys.proposal_key(),
///     operator_key: keys.proposal_key(),
/// });
/// let genesis = Genesis::new("example", Parameters::default(), validators.collect());
/// let committee = genesis.committee()?;
///
/// let mut nodes: Vec<_> = (0..).map(ValidatorIndex).zip(keys)
///     .map(|(me, keys)| PrefixConsensus::new(committee.clone(), 1, me, Box::new(keys)))
///     .collect();
///
/// // All four agree on two entries, and each has a third of its own.
/// let mut network = VecDeque::new();
/// for (i, node) in (0..).zip(&mut nodes) {
///     let input = [Digest([1; 32]), Digest([2; 32]), Digest([10 + i as u8; 32])];
///     network.extend(node.input(&input)?.into_iter().map(|message| (ValidatorIndex(i), message)));
/// }
/// while let Some((from, message)) = network.pop_front() {
///     for (i, node) in (0..).zip(&mut nodes) {
///         let replies = node.receive(from, message.clone());
///         network.extend(replies.into_iter().map(|reply| (ValidatorIndex(i), reply)));
///     }
/// }
/// for node in &nodes {
///     assert_eq!(node.output().unwrap().low, [Digest([1; 32]), Digest([2; 32])]);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct PrefixConsensus {
    committee: Committee,
    me: ValidatorIndex,
    keys: Box<dyn Signer>,
    instance: Instance,
    output: Option<PrefixOutput>,
}

/// To be sent to every other validator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PrefixMessage(Vote);

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PrefixOutput {
    /// Safe to act on: every validator's `high` begins with it.
    pub low: Vec<Digest>,
    /// Safe to build on: it begins with every validator's `low`.
    pub high: Vec<Digest>,
}

/// An input of more than 65,536 entries.
#[derive(Debug, thiserror::Error)]
#[error("an input may have at most 65,536 entries")]
#[non_exhaustive]
pub struct InputTooLong;

impl PrefixConsensus {
    /// `instance` tells this run apart from others on the same committee: signatures are bound to it.
    pub fn new(committee: Committee, instance: u64, me: ValidatorIndex, keys: Box<dyn Signer>) -> Self {
        let instance = Instance::new(Slot(instance), View::STANDALONE, &committee);
        Self { committee, me, keys, instance, output: None }
    }

    /// Gives this validator's input, and returns what to send. It has no effect a second time, or once
    /// the others' votes have carried this validator past the first round.
    pub fn input(&mut self, entries: &[Digest]) -> Result<Vec<PrefixMessage>, InputTooLong> {
        let vector: Vector = entries.iter().copied().map(Some).collect();
        if !vector.is_well_formed(self.instance.position(), self.committee.size()) {
            return Err(InputTooLong);
        }
        let vote = self.instance.wants_input().then(|| self.vote(vector, None));
        Ok(vote.into_iter().chain(self.advance()).collect())
    }

    /// Takes a message from `from`, and returns what to send. An invalid message is ignored.
    pub fn receive(&mut self, from: ValidatorIndex, message: PrefixMessage) -> Vec<PrefixMessage> {
        if message.0.signer == from {
            self.instance.add(message.0, &self.committee);
        }
        self.advance()
    }

    pub fn output(&self) -> Option<&PrefixOutput> {
        self.output.as_ref()
    }

    fn advance(&mut self) -> Vec<PrefixMessage> {
        let mut messages = Vec::new();
        loop {
            // Others may need this validator's last vote, so it is cast before an output ends the instance.
            self.instance.skip_to_latest(&self.committee);
            messages.extend(self.cast_pending());
            if let Some(certificate) = self.instance.advance(Patience::Spent, &self.committee).result {
                let entries = |vector: Vector| vector.block_ids().iter().flatten().copied().collect();
                self.output =
                    Some(PrefixOutput { low: entries(certificate.low()), high: entries(certificate.high()) });
            }
            if self.instance.pending_vote().is_none() {
                return messages;
            }
        }
    }

    fn cast_pending(&mut self) -> Option<PrefixMessage> {
        let justification = self.instance.pending_vote()?.clone();
        self.instance.mark_voted();
        Some(self.vote(justification.vector(&self.committee).ok()?, Some(justification)))
    }

    fn vote(&mut self, vector: Vector, justification: Option<Justification>) -> PrefixMessage {
        let position = self.instance.position();
        let signature = self.keys.sign(&self.committee.vote_message(position, &vector));
        let vote = Vote { position, vector, justification, signer: self.me, signature };
        self.instance.mark_voted();
        self.instance.add(vote.clone(), &self.committee);
        PrefixMessage(vote)
    }
}
