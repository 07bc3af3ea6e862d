//! Collects actions, and holds each signature back until what it depends on is on disk.

use std::collections::VecDeque;

use sheaf_types::{Position, SignRequest, Signed, Slot, ValidatorIndex};

use super::{Action, Audience, Message, Record};
use crate::Offence;

/// Counts the writes requested so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct WriteMark(u64);

#[derive(Default)]
pub(crate) struct Outbox {
    actions: Vec<Action>,
    requested: WriteMark,
    durable: WriteMark,
    /// The last write that a signature depends on. Decisions are not among them.
    last_progress: WriteMark,
    waiting: VecDeque<(WriteMark, SignRequest)>,
    /// For undecided slots. A guardian that goes away takes its requests with it.
    unanswered: Vec<SignRequest>,
}

impl Outbox {
    pub fn push(&mut self, action: Action) {
        self.actions.push(action);
    }

    pub fn broadcast(&mut self, message: Message) {
        self.push(Action::Send { to: Audience::AllPeers, message });
    }

    pub fn send(&mut self, peer: ValidatorIndex, message: Message) {
        self.push(Action::Send { to: Audience::Peer(peer), message });
    }

    pub fn distrust(&mut self, peer: ValidatorIndex, offence: Offence) {
        self.push(Action::Distrust { peer, offence });
    }

    pub fn persist(&mut self, record: Record) -> WriteMark {
        self.requested.0 += 1;
        if matches!(record, Record::Progress(_)) {
            self.last_progress = self.requested;
        }
        self.push(Action::Persist(record));
        self.requested
    }

    /// A node that signed first could restart unable to repeat its message, and yet forbidden to send another.
    pub fn sign(&mut self, request: SignRequest) {
        self.waiting.push_back((self.last_progress, request));
        self.release();
    }

    pub fn on_signed(&mut self, signed: &Signed) {
        let reached = match signed {
            Signed::Vote(vote) => (vote.position, false),
            Signed::Timeout(timeout) => (timeout.empty.position, true),
        };
        self.unanswered.retain(|request| request.slot() != signed.slot() || place(request) > reached);
    }

    pub fn on_decided(&mut self, slot: Slot) {
        self.waiting.retain(|(_, request)| request.slot() != slot);
        self.unanswered.retain(|request| request.slot() != slot);
    }

    pub fn repeat_requests(&mut self) {
        self.actions.extend(self.unanswered.iter().cloned().map(Action::Sign));
    }

    pub fn on_persisted(&mut self) {
        self.durable.0 += 1;
        self.release();
    }

    pub fn is_durable(&self, write: WriteMark) -> bool {
        write <= self.durable
    }

    pub fn take(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }

    fn release(&mut self) {
        while let Some((_, request)) = self.waiting.pop_front_if(|(needs, _)| *needs <= self.durable) {
            self.unanswered.push(request.clone());
            self.actions.push(Action::Sign(request));
        }
    }
}

/// A timeout comes after every vote of its view.
fn place(request: &SignRequest) -> (Position, bool) {
    match request {
        SignRequest::Vote { position, .. } => (*position, false),
        SignRequest::Timeout { empty, .. } => (empty.position, true),
    }
}
