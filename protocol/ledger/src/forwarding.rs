//! How a node that cannot propose hands its transactions to a validator: in order, to one at a time, and to another
//! only if they do not commit.

use std::collections::VecDeque;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::{Digest, Ed25519Key, Feature, MAX_TRANSACTION_BYTES, Parameters, Time, TxId};

use crate::{Cursor, LogPosition, Mempool};

/// The most transactions in one forwarded batch. Together they have at most the bytes of the largest one.
pub const MAX_FORWARDED: usize = 8192;
/// A validator is given up after this many times Δ in which nothing that it was sent has committed.
const PATIENCE: u32 = 12;
/// The patience doubles with each validator in a row that is given up, so many times at most.
const MOST_DOUBLINGS: u32 = 4;
/// A validator that lets only a trickle through is given up once a batch has waited this many times the patience.
const TRICKLE_FACTOR: u32 = 8;
/// Later batches are timed together with the last of these, so that the list stays short.
const MAX_TIMED_BATCHES: usize = 1024;

/// What lets a validator take a batch without changing the order or repeating a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BatchLink {
    /// The name of the batch that must come first, unless all earlier ones have committed.
    pub after: Option<Digest>,
    /// None of the batch had committed by this point of the log.
    pub checked_to: LogPosition,
}

impl BatchLink {
    /// Names the batch that has this link and these transactions. The name covers the link, and so the whole chain,
    /// because a transaction that is submitted again can be in two batches.
    pub fn name(&self, ids: impl Iterator<Item = TxId>) -> Digest {
        Digest::of("sheaf/forwarded-batch", &(self, Vec::from_iter(ids)))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct ForwardedBatch {
    pub transactions: Vec<Bytes>,
    /// Only a network with [`Feature::ChainedForwarding`] can send this.
    pub link: Option<BatchLink>,
}

#[derive(Default)]
pub(crate) struct Forwarding {
    validator: Option<Ed25519Key>,
    /// The validator has been sent everything before this.
    sent: Cursor,
    last_transaction: Option<TxId>,
    last_batch: Option<Digest>,
    /// Where each outstanding batch ends, and when it left.
    batches: VecDeque<(Cursor, Time)>,
    /// When something that was forwarded last committed.
    progressed_at: Time,
    /// This many validators in a row have been given up, and the ordinary transactions before this place with them.
    failures: u32,
    overdue_to: u64,
    state: State,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Trusting,
    /// The application is checking the overdue transactions again.
    Rechecking,
    GivenUp,
}

impl Forwarding {
    pub fn on_progress(&mut self, now: Time) {
        (self.progressed_at, self.failures) = (now, 0);
    }

    fn start_over(&mut self, validator: Option<Ed25519Key>, state: State) {
        *self = Self {
            validator,
            state,
            failures: self.failures,
            overdue_to: self.overdue_to,
            ..Self::default()
        };
    }
}

impl Mempool {
    /// Returns the validator that was last sent a batch, and whether it should get the next.
    pub fn forwards_to(&self) -> Option<(Ed25519Key, bool)> {
        self.forwarding.validator.map(|key| (key, self.forwarding.state != State::GivenUp))
    }

    /// Says whether some transaction has not been forwarded, whether or not it may be yet.
    pub fn has_unforwarded(&self) -> bool {
        self.has_any_from(self.forwarding.sent)
    }

    pub fn may_forward(&self, parameters: &Parameters) -> bool {
        self.has_unforwarded() && !self.is_held_back(parameters)
    }

    /// Returns the next batch for `validator`. One that is new to the job is sent all that is outstanding.
    pub fn forward(
        &mut self,
        validator: Ed25519Key,
        parameters: &Parameters,
        now: Time,
    ) -> Option<ForwardedBatch> {
        // No link can name a batch from before the feature came on, so the chain must begin with all of those.
        let Forwarding { last_transaction, last_batch, .. } = self.forwarding;
        let begins_chain =
            parameters.has(Feature::ChainedForwarding) && last_transaction.is_some() && last_batch.is_none();
        if begins_chain || self.forwards_to() != Some((validator, true)) {
            self.forwarding.start_over(Some(validator), State::Trusting);
        }
        if !self.may_forward(parameters) {
            return None;
        }
        let (start, mut end) = (self.forwarding.sent, self.forwarding.sent);
        let transactions = self.read(&mut end, None, MAX_TRANSACTION_BYTES, MAX_FORWARDED);
        let after = self.forwarding.last_batch.filter(|_| self.has_any_before(start));
        let link = parameters
            .has(Feature::ChainedForwarding)
            .then_some(BatchLink { after, checked_to: self.applied });
        for (queue, from, to) in
            [(&mut self.ordinary, start.ordinary, end.ordinary), (&mut self.system, start.system, end.system)]
        {
            queue
                .tail_mut(from)
                .take_while(|entry| entry.place < to)
                .for_each(|entry| entry.was_forwarded = true);
        }
        let Forwarding { sent, last_transaction, last_batch, batches, .. } = &mut self.forwarding;
        (*sent, *last_transaction) = (end, transactions.last().map(|last| TxId::of(last)));
        *last_batch = link.map(|link| link.name(transactions.iter().map(|each| TxId::of(each))));
        batches.truncate(MAX_TIMED_BATCHES);
        batches.push_back((end, now));
        Some(ForwardedBatch { transactions, link })
    }

    /// Returns the outstanding transactions if their validator has had long enough. They stay in the mempool, and
    /// go to another after [`Mempool::forward_again`]. Call this only as slots are applied, as a network that
    /// stands still is no validator's fault.
    pub fn take_overdue(&mut self, parameters: &Parameters, now: Time) -> Option<Vec<Bytes>> {
        while self.forwarding.batches.front().is_some_and(|(end, _)| !self.has_any_before(*end)) {
            self.forwarding.batches.pop_front();
        }
        let &Forwarding { sent, progressed_at, failures, state, .. } = &self.forwarding;
        let (_, sent_at) = *self.forwarding.batches.front().filter(|_| state == State::Trusting)?;
        // One transaction that no validator will take must not hold the later ones up for long.
        let holds_others_up = self.has_unforwarded() && self.is_held_back(parameters);
        let doublings = failures.min(if holds_others_up { 1 } else { MOST_DOUBLINGS });
        let patience = parameters.delta * (PATIENCE << doublings);
        if now <= (sent_at.max(progressed_at) + patience).min(sent_at + patience * TRICKLE_FACTOR) {
            return None;
        }
        (self.forwarding.state, self.forwarding.failures) = (State::Rechecking, failures.saturating_add(1));
        self.forwarding.overdue_to = sent.ordinary;
        let outstanding = self.ordinary.tail(0).take_while(|entry| entry.place < sent.ordinary);
        Some(outstanding.map(|entry| entry.bytes.clone()).collect())
    }

    /// Gives up on the validator whose transactions were overdue.
    pub fn forward_again(&mut self) {
        if self.forwarding.state == State::Rechecking {
            self.forwarding.start_over(self.forwarding.validator, State::GivenUp);
        }
    }

    /// Without links a validator cannot tell that it has missed a batch, so each waits for those before it. Only
    /// what has been overdue may be passed over, as it may be that no validator will ever take it.
    fn is_held_back(&self, parameters: &Parameters) -> bool {
        let Forwarding { sent, last_transaction, overdue_to, .. } = self.forwarding;
        // The last may have committed and been admitted again, and must not then wait for itself.
        let is_last_outstanding = self.has_any_before(sent)
            && last_transaction.is_some_and(|last| self.ordinary.holds(&last) || self.system.holds(&last));
        let is_any_in_time =
            self.ordinary.tail(overdue_to).next().is_some_and(|entry| entry.place < sent.ordinary);
        !parameters.has(Feature::ChainedForwarding) && (is_last_outstanding || is_any_in_time)
    }

    fn has_any_before(&self, cursor: Cursor) -> bool {
        [(&self.ordinary, cursor.ordinary), (&self.system, cursor.system)]
            .into_iter()
            .any(|(queue, end)| queue.oldest().is_some_and(|oldest| oldest.place < end))
    }
}
