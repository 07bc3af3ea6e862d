//! A run in words. It is written only when a failed run is repeated, so the others pay nothing for it.

use std::collections::VecDeque;

use sheaf_consensus::{Message, Packet, SyncMessage};
use sheaf_shred::Piece;
use sheaf_types::{Entry, Slot, Time, Value, Vector};

use crate::Host;

const LINES_IN_A_FAILURE: usize = 120;

#[derive(Clone, Copy)]
pub(crate) enum Focus {
    Nothing,
    /// The last lines about this slot, and about no slot in particular.
    Slot(Slot),
    LastLines,
    Everything,
}

pub(crate) struct Timeline {
    focus: Focus,
    cast: String,
    lines: VecDeque<String>,
}

impl Timeline {
    pub fn new(focus: Focus, cast: String) -> Self {
        Self { focus, cast, lines: VecDeque::new() }
    }

    pub fn note(&mut self, now: Time, who: Host, slot: Option<Slot>, what: impl FnOnce() -> String) {
        match self.focus {
            Focus::Nothing => return,
            Focus::Slot(wanted) if slot.is_some_and(|slot| slot != wanted) => return,
            Focus::Everything => {}
            Focus::Slot(_) | Focus::LastLines => {
                if self.lines.len() == LINES_IN_A_FAILURE {
                    self.lines.pop_front();
                }
            }
        }
        self.lines.push_back(format!("{:10.3} ms  node{who} {}", now.0.as_secs_f64() * 1e3, what()));
    }

    pub fn into_lines(self) -> Vec<String> {
        std::iter::once(self.cast).chain(self.lines).collect()
    }
}

/// The slot that a packet is about, if it is about one.
pub(crate) fn slot_of(packet: &Packet) -> Option<Slot> {
    match packet {
        Packet::Consensus(Message::Vote(vote)) => Some(vote.position.slot),
        Packet::Consensus(Message::Ticket(ticket)) => Some(ticket.slot()),
        Packet::Consensus(Message::Timeout(timeout)) => Some(timeout.slot()),
        Packet::Consensus(Message::Decision(certificate)) => Some(certificate.position.slot),
        Packet::Piece(piece) => Some(piece.slot()),
        Packet::Consensus(
            Message::MissingBlock(slot) | Message::Starting(slot) | Message::Input { slot, .. },
        ) => Some(*slot),
        Packet::Consensus(Message::Brief(brief)) => Some(brief.slot),
        Packet::Sync(SyncMessage::GetBlocks(wishes)) => wishes.first().map(|wish| wish.block.slot),
        Packet::Sync(SyncMessage::Blocks(blocks)) => Some(blocks.first()?.sets.first()?.header.slot),
        Packet::Sync(SyncMessage::GetDecisions { after }) => Some(*after + 1),
        Packet::Sync(SyncMessage::Decisions(decisions)) => Some(decisions.first()?.position.slot),
        Packet::Consensus(Message::Status { decided }) => Some(*decided + 1),
        Packet::Consensus(Message::Checkpoint(vote)) => Some(vote.slot),
        Packet::Sync(SyncMessage::Checkpoint(certified)) => Some(certified.checkpoint.slot),
        Packet::Sync(SyncMessage::ForwardedPiece(piece)) => Some(piece.slot()),
        Packet::Sync(SyncMessage::SignedRoots { slot, .. }) => Some(*slot),
        Packet::Sync(SyncMessage::Forward(_) | SyncMessage::ForwardChained(..))
        | Packet::Consensus(Message::ForwardLane { .. } | Message::Lead(_)) => None,
    }
}

pub(crate) fn describe(packet: &Packet) -> String {
    match packet {
        Packet::Consensus(Message::Vote(vote)) => {
            format!("a vote in {} for {}", vote.position, show(&vote.vector))
        }
        Packet::Consensus(Message::Ticket(ticket)) => {
            let (slot, view, best) = (ticket.slot(), ticket.view(), ticket.best());
            format!(
                "a ticket to slot {slot}, view {view}, with view {}'s {}",
                best.position.view,
                show(&best.high())
            )
        }
        Packet::Consensus(Message::Timeout(timeout)) => {
            format!(
                "a timeout in slot {}, view {}, naming {}",
                timeout.slot(),
                timeout.view(),
                timeout.named()
            )
        }
        Packet::Consensus(Message::Decision(certificate)) => {
            format!("the decision of {}", certificate.position)
        }
        Packet::Consensus(Message::Status { decided }) => format!("that it has decided up to slot {decided}"),
        Packet::Consensus(Message::Brief(brief)) => format!("an abridged message of slot {}", brief.slot),
        Packet::Consensus(Message::Input { slot, .. }) => format!("its input for slot {slot}"),
        Packet::Consensus(Message::MissingBlock(slot)) => format!("that it lacks the block of slot {slot}"),
        Packet::Consensus(Message::Lead(lead)) => format!("that it starts its slots {lead:?} ahead"),
        Packet::Consensus(Message::Starting(slot)) => format!("that it is starting slot {slot}"),
        Packet::Consensus(Message::ForwardLane { lane, until }) => {
            format!("that it wants lane {lane} up to slot {until}")
        }
        Packet::Piece(piece) | Packet::Sync(SyncMessage::ForwardedPiece(piece)) => {
            let what = match piece {
                Piece::Set(..) => format!("part {}", piece.part()),
                Piece::Shred(shred, _) => format!("shred {} of part {}", shred.position, piece.part()),
                Piece::Seal(..) => "the seal".to_owned(),
            };
            format!("{what} of lane {}, slot {}", piece.proposer(), piece.slot())
        }
        Packet::Sync(SyncMessage::GetDecisions { after }) => format!("a request for decisions after {after}"),
        Packet::Sync(SyncMessage::SignedRoots { lane, slot, .. }) => {
            format!("the roots of lane {lane}, slot {slot}")
        }
        Packet::Sync(SyncMessage::Decisions(decisions)) => format!("{} decisions", decisions.len()),
        Packet::Sync(SyncMessage::GetBlocks(wishes)) => {
            let named: Vec<_> =
                wishes.iter().map(|wish| format!("{}@{}", wish.block.lane, wish.block.slot)).collect();
            format!("a request for blocks {}", named.join(" "))
        }
        Packet::Sync(SyncMessage::Blocks(blocks)) => format!("{} blocks", blocks.len()),
        Packet::Consensus(Message::Checkpoint(vote)) => {
            format!("a vote for checkpoint {:?} of slot {}", vote.hash, vote.slot)
        }
        Packet::Sync(SyncMessage::Checkpoint(certified)) => {
            format!("the certified checkpoint of slot {}", certified.checkpoint.slot)
        }
        Packet::Sync(SyncMessage::Forward(batch) | SyncMessage::ForwardChained(batch, _)) => {
            format!("{} forwarded transactions", batch.len())
        }
    }
}

pub(crate) fn show(vector: &Vector) -> String {
    let entry = |entry: &Entry| match entry {
        Entry::Skip => "⊥".to_owned(),
        Entry::Block(id) => format!("{id:?}")[..4].to_owned(),
        Entry::Value(value) => show_value(value),
    };
    format!("[{}]", vector.iter().map(entry).collect::<Vec<_>>().join(" "))
}

pub(crate) fn show_value(value: &Value) -> String {
    show(&value.iter().copied().collect())
}
