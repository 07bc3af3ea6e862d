//! Sends what should never be accepted, in the hope that it is, or that it costs time or memory.

use std::sync::Arc;
use std::time::Duration;

use sheaf_consensus::{BlockRequest, Message, Packet, SyncMessage};
use sheaf_shred::Route;
use sheaf_types::{
    BlockRef, Certificate, CheckpointVote, Digest, Justification, Position, Round, Slot, Ticket,
    ValidatorIndex, View, Vote,
};

use super::bad_relay::corrupt;
use super::kit::Kit;
use super::publication::Publication;

pub(super) fn publish(kit: &mut Kit, block: &Publication) {
    let (_, others) = kit.plot(block.slot).split(&block.audience);
    let spoilt = match kit.rng.u8(..8) {
        0 => kit.gibberish(block).map(|gibberish| kit.parcels(&gibberish, Route::Direct)),
        1..4 => kit.rng.choice(&block.parcels).map(|parcel| {
            let piece = corrupt(kit, parcel.piece.clone());
            vec![kit.to_all(piece)]
        }),
        _ => None,
    };
    kit.post(&spoilt.unwrap_or_default(), &others);
    pester(kit, block.slot);
    kit.post(&block.parcels, &block.audience);
}

pub(super) fn outgoing(kit: &mut Kit, to: Vec<ValidatorIndex>, packet: Packet) {
    let (favoured, others) = kit.plot_for(&packet).split(&to);
    match packet {
        Packet::Consensus(Message::Vote(vote)) => {
            for audience in [favoured, others] {
                let spoilt = spoil_vote(kit, vote.clone());
                kit.say(audience, spoilt.map(Message::Vote));
            }
        }
        Packet::Piece(piece) => {
            if kit.rng.u8(..8) == 0 {
                let spoilt = corrupt(kit, piece.clone());
                kit.send(others, Packet::Piece(spoilt));
            }
            kit.send(to, Packet::Piece(piece));
        }
        Packet::Sync(SyncMessage::ForwardedPiece(piece)) => {
            let spoilt = corrupt(kit, piece);
            kit.send(to, Packet::Sync(SyncMessage::ForwardedPiece(spoilt)));
        }
        Packet::Sync(SyncMessage::Decisions(decisions)) => {
            let forged = decisions.iter().map(|decision| tamper(kit, decision)).collect();
            kit.send(to, Packet::Sync(SyncMessage::Decisions(forged)));
        }
        Packet::Sync(SyncMessage::Blocks(mut blocks)) => {
            for set in blocks.iter_mut().filter_map(|block| block.sets.last_mut()) {
                set.coding_root.0[0] ^= 1;
            }
            kit.send(to, Packet::Sync(SyncMessage::Blocks(blocks)));
        }
        Packet::Consensus(Message::Checkpoint(vote)) => {
            for audience in [favoured, others] {
                let spoilt = spoil_checkpoint_vote(kit, vote);
                kit.say(audience, spoilt.map(Message::Checkpoint));
            }
        }
        Packet::Sync(SyncMessage::Checkpoint(certified)) if kit.rng.bool() => {
            let mut forged = Arc::unwrap_or_clone(certified);
            match &mut forged.checkpoint.handover {
                Some(handover) if handover.next.ranking.len() > 1 => handover.next.ranking.rotate_left(1),
                _ => forged.checkpoint.time_ms += 1,
            }
            kit.send(to, Packet::Sync(SyncMessage::Checkpoint(Arc::new(forged))));
        }
        packet => kit.send(to, packet),
    }
}

/// Offers a certificate that rests on a made-up vote, or that has been tampered with, in every guise.
pub(super) fn on_quorum(kit: &mut Kit, position: Position) {
    let Some(mut certificate) = kit.forge.dubious_certificate(position, &mut kit.rng) else { return };
    if kit.rng.u8(..3) == 0 {
        certificate = tamper(kit, &certificate);
    }
    let message = match (kit.next_round(position), kit.rng.u8(..4)) {
        (_, 0) => Some(Message::Decision(certificate)),
        (Some(next), _) => vote_on(kit, next, certificate).map(Message::Vote),
        (None, 1) => kit.forge.timeout(kit.me, certificate, &mut kit.rng).map(Message::Timeout),
        (None, 2) => kit.forge.timed_out(position.view + 1, certificate).map(Message::Ticket),
        (None, _) => Some(Message::Ticket(Ticket::Certified(certificate))),
    };
    let (favoured, _) = kit.plot(position.slot).split(&kit.peers());
    kit.say(favoured, message);
}

fn vote_on(kit: &mut Kit, position: Position, previous: Arc<Certificate>) -> Option<Vote> {
    let inputs = kit.forge.dubious_certificate(position.in_round(Round::FIRST), &mut kit.rng);
    let mut choices =
        [None, inputs].into_iter().map(|inputs| Justification { previous: previous.clone(), inputs });
    let (vector, justification) =
        choices.find_map(|choice| Some((choice.vector(&kit.committee).ok()?, choice)))?;
    Some(Vote { justification: Some(justification), ..kit.forge.vote(kit.me, position, vector)? })
}

fn spoil_vote(kit: &mut Kit, mut vote: Vote) -> Option<Vote> {
    let position = vote.position;
    match kit.rng.u8(..8) {
        // A point on the curve, so that it survives until the aggregate is checked.
        0 | 1 => vote.signature = kit.forge.key(kit.me)?.sign(b"something else"),
        2 => vote.signature.0 = [0xff; 48],
        3 => vote.signer = ValidatorIndex(kit.rng.u16(..=kit.committee.size() as u16)),
        4 => vote.justification = None,
        _ => {
            let vector = kit.forge.random_vector(position, &mut kit.rng)?;
            vote = kit.forge.vote(kit.me, position, vector)?;
        }
    }
    Some(vote)
}

fn spoil_checkpoint_vote(kit: &mut Kit, mut vote: CheckpointVote) -> Option<CheckpointVote> {
    let mut signed_hash = vote.hash;
    match kit.rng.u8(..6) {
        0 => signed_hash.0[0] ^= 1,
        1 => (vote.hash, signed_hash) = (Digest([0xab; 32]), Digest([0xab; 32])),
        2 => vote.slot = vote.slot + kit.rng.u64(1..1_000),
        3 => vote.signer = ValidatorIndex(kit.rng.u16(..=kit.committee.size() as u16)),
        _ => {}
    }
    let signature = kit.forge.key(kit.me)?.sign(&kit.committee.checkpoint_message(vote.slot, signed_hash));
    Some(CheckpointVote { signature, ..vote })
}

fn tamper(kit: &mut Kit, certificate: &Certificate) -> Arc<Certificate> {
    let mut forged = certificate.clone();
    let other_vector = kit.forge.random_vector(forged.position, &mut kit.rng).unwrap_or_default();
    match (kit.rng.u8(..6), forged.groups.first_mut()) {
        (0, Some(group)) => group.vector = other_vector,
        (1, Some(group)) => group.signers = kit.committee.validators().collect(),
        // Well signed, by the faulty validators alone.
        (2, _) => {
            let signers = kit.committee.validators().filter(|signer| kit.is_accomplice(*signer));
            let votes: Vec<_> = signers.map(|signer| (signer, other_vector.clone())).collect();
            forged = kit.forge.aggregate(forged.position, &votes).unwrap_or(forged);
        }
        (3, _) => forged.groups.extend(certificate.groups.iter().cloned()),
        (4, _) => forged.groups.clear(),
        _ => forged.position.slot = forged.position.slot + 1,
    }
    Arc::new(forged)
}

/// Replays, lies about its progress, and messages from the far future.
fn pester(kit: &mut Kit, now: Slot) {
    let slot = match kit.rng.u8(..4) {
        0 => Slot(u64::MAX),
        _ => now + kit.rng.u64(..2 * kit.committee.parameters().lookahead()),
    };
    let nowhere = BlockRef { slot: slot - 1, lane: kit.me, id: Digest([0xcd; 32]) };
    let packet = match kit.rng.u8(..16) {
        0 => Some(Packet::Consensus(Message::Status { decided: slot })),
        1 | 2 => {
            let view = View(kit.rng.choice([0, 1, 1, 2, u32::MAX]).unwrap_or(1));
            let position = Position { slot, view, round: Round(kit.rng.u8(..6)) };
            let blank = kit.committee.validators().map(|_| None).collect();
            kit.forge.vote(kit.me, position, blank).map(|vote| Packet::Consensus(Message::Vote(vote)))
        }
        3 => {
            let parcels = kit.build_block(slot, nowhere).map(|(_, block)| kit.parcels(&block, Route::Direct));
            return kit.post(&parcels.unwrap_or_default(), &kit.peers());
        }
        4 => Some(Packet::Sync(SyncMessage::GetDecisions { after: slot })),
        5 => {
            let block = BlockRef { lane: ValidatorIndex(u16::MAX), ..nowhere };
            Some(Packet::Sync(SyncMessage::GetBlocks(vec![BlockRequest { block, down_to: Slot::GENESIS }])))
        }
        6 => Some(Packet::Consensus(Message::MissingBlock(if kit.rng.bool() { now } else { slot }))),
        7 => {
            let lane = ValidatorIndex(kit.rng.u16(..=kit.committee.size() as u16));
            Some(Packet::Consensus(Message::ForwardLane { lane, until: slot }))
        }
        8 => Some(Packet::Consensus(Message::Starting(slot))),
        9 => Some(Packet::Consensus(Message::Lead(if kit.rng.bool() {
            Duration::ZERO
        } else {
            Duration::MAX
        }))),
        _ => kit.rng.choice(&kit.remembered).cloned(),
    };
    packet.into_iter().for_each(|packet| kit.send(kit.peers(), packet));
}
