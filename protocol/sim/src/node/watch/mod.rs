//! Reads what passes between a node's machines, and tells the audit and the timeline. It changes none of it.

mod arrivals;
mod durability;
mod mail;
mod memory;
mod reports;

use std::collections::BTreeMap;

use sheaf_consensus::{Event, Message, Packet};
use sheaf_node_core::{
    Channel, CheckerInput, ConsensusInput, Database, Effect, Envelope, EpochContext, FetcherInput,
    NetworkCommand, Occasion, Report, ServerInput, ShredInput, Sign, SignerInput, SyncInput,
};
use sheaf_shred::Piece;
use sheaf_types::{Epoch, Slot, Time, TxId, decode, encoded_size};

use self::arrivals::{Arrival, Arrivals};
use super::Node;
use super::tasks::Task;
use crate::world::Env;
use crate::{Host, Milestone, Violation};

/// No [`Message::MissingBlock`] is longer.
const REMINDER_BYTES: usize = 9;

#[derive(Default)]
pub(super) struct Watch {
    arrivals: Arrivals,
    /// The slot of each validator's newest block, of those committed since this node started.
    newest_blocks: BTreeMap<Host, Slot>,
    /// The forwarded transactions that the application has just checked.
    forwarded: Vec<TxId>,
    /// The epoch that it came to under a new identity key, by which its peers did not know it at first.
    renamed_in: Option<Epoch>,
    /// The replica has heard that the slots up to this one are applied. The disk may be further on.
    applied: Slot,
    /// The last slot that was on disk when the node started.
    resumed_from: Option<Slot>,
    has_missed_guardian: bool,
    /// When it last handed transactions to another validator.
    forwarded_at: Option<Time>,
    pub has_disowned_guardian: bool,
}

impl Watch {
    pub fn on_checked(&mut self, occasion: Occasion, ids: impl Iterator<Item = TxId>) {
        self.forwarded = ids.filter(|_| occasion == Occasion::Forwarded).collect();
    }
}

/// What there is to remember of an input, in order to judge the effects of it.
pub(super) enum Cause {
    Frame { from: Option<Host>, is_reminder: bool, arrival: Option<Arrival> },
    Checked,
}

impl Node {
    /// Returns the slot of a validator's newest block, of those that have committed since this node started.
    pub fn tip(&self, proposer: Host) -> Slot {
        self.watch.newest_blocks.get(&proposer).copied().unwrap_or(Slot::GENESIS)
    }

    #[cfg(test)]
    pub fn has_disowned_guardian(&self) -> bool {
        self.watch.has_disowned_guardian
    }

    pub(super) fn watch_input(&mut self, input: &Envelope, env: &mut Env) -> Option<Cause> {
        let (channel, frame) = match input {
            Envelope::Consensus(ConsensusInput::Frame(frame)) => (Channel::Votes, frame),
            Envelope::Shreds(ShredInput::Frame(frame)) => (Channel::Shreds, frame),
            Envelope::Sync(SyncInput::Frame(frame)) => (Channel::Sync, frame),
            Envelope::Checker(CheckerInput::Checked(_)) => return Some(Cause::Checked),
            Envelope::Fetcher(FetcherInput::Frame(frame)) | Envelope::Server(ServerInput::Frame(frame)) => {
                return Some(Cause::Frame {
                    from: self.links.host(&frame.from),
                    is_reminder: false,
                    arrival: None,
                });
            }
            Envelope::Consensus(ConsensusInput::Event { event: Event::Applied(applied), .. }) => {
                self.watch.applied = applied.slot;
                return None;
            }
            _ => return None,
        };
        self.overhear(channel, frame, env);
        let is_short_vote = channel == Channel::Votes && frame.bytes.len() <= REMINDER_BYTES;
        let is_reminder = is_short_vote && matches!(decode(&frame.bytes), Ok(Message::MissingBlock(_)));
        let piece = (channel == Channel::Shreds).then(|| Piece::decode(&frame.bytes)).flatten();
        Some(Cause::Frame {
            from: self.links.host(&frame.key),
            is_reminder,
            arrival: piece.as_ref().map(Arrival::of),
        })
    }

    pub(super) fn watch_step(&mut self, cause: Cause, effects: &[Effect<Task>], env: &mut Env) {
        let is_reported = |wanted: fn(&Report) -> bool| {
            effects.iter().any(|effect| matches!(effect, Effect::Report(report) if wanted(report)))
        };
        let Cause::Frame { from, is_reminder, arrival } = cause else {
            let forwarded = std::mem::take(&mut self.watch.forwarded);
            if !is_reported(|report| matches!(report, Report::Discarded(_))) {
                forwarded.into_iter().for_each(|id| env.audit.on_admitted(self.host, id));
            }
            return;
        };
        if let Some(sender) =
            from.filter(|_| is_reported(|report| matches!(report, Report::Discarded("malformed"))))
        {
            env.audit.blame(sender, Violation::Unreadable { validator: sender, what: "a packet".into() });
        }
        if let Some(arrival) =
            arrival.filter(|_| !is_reported(|report| matches!(report, Report::PieceRejected(_))))
        {
            self.watch.arrivals.on_accepted(arrival);
        }
        let is_publication =
            |effect| matches!(effect, &Effect::Tell(Envelope::Signer(SignerInput::Sign(Sign::Block { .. }))));
        if is_reminder && effects.iter().any(is_publication) {
            env.audit.reach(self.host, Milestone::DirectResend);
        }
    }

    pub(super) fn watch_network(&mut self, command: &NetworkCommand, env: &mut Env) {
        match command {
            NetworkCommand::Send { packet: Packet::Consensus(Message::Input { .. }), .. } => {
                env.audit.reach(self.host, Milestone::VectorSent)
            }
            NetworkCommand::Send { context, to, packet: Packet::Piece(piece) }
                if piece.proposer() == context.me =>
            {
                let copies = to.clone().members(context.me, &context.committee).len();
                env.audit.on_own_bytes(self.host, 0, (copies * encoded_size(piece)) as u64);
            }
            NetworkCommand::Join { context, .. } => self.watch_join(context, env),
            _ => {}
        }
    }

    fn watch_join(&mut self, context: &EpochContext, env: &mut Env) {
        let (validator, epoch, opening) = (self.host, context.epoch(), context.committee.opening());
        if !self.database().current_opening().is_ok_and(|stored| stored.hash == opening.hash) {
            env.audit.blame(
                validator,
                Violation::NotOnDisk { validator, slot: opening.slot, what: "the epoch's end" },
            );
        }
        let listed = context.committee.members().get(context.me.as_usize());
        if self.watch.resumed_from.is_some()
            && listed.is_some_and(|listed| listed.identity_key != self.identity())
        {
            self.watch.renamed_in = Some(epoch);
        }
        self.watch.applied = self.applied();
        self.watch.resumed_from.get_or_insert(self.watch.applied);
        self.watch.arrivals = Arrivals::default();
        env.note(self.host, None, || format!("is in epoch {epoch}, which follows slot {}", opening.slot));
        env.audit.on_entered(self.host, &context.committee);
    }
}
