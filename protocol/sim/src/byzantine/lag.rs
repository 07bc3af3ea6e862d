//! Sends its blocks just inside the wait for them, and leaves the honest validators to make every quorum alone.

use sheaf_consensus::{Message, Packet, SyncMessage};
use sheaf_shred::{Parcel, Route};
use sheaf_types::{BlockRef, Digest, Slot, ValidatorIndex};

use super::kit::Kit;
use super::publication::Publication;

/// A slot waits twice Δ, and the block must still cross its link.
const PERCENT_OF_DELTA: u32 = 165;

pub(super) fn publish(kit: &mut Kit, block: &Publication) {
    let (steady_few, changing) = (kit.plot(Slot::GENESIS).few(&kit.committee), kit.plot(block.slot));
    match kit.temperament(6) {
        0 => publish_late(kit, block, &steady_few),
        1 => publish_late(kit, block, &block.audience),
        2 => publish_late(kit, block, &changing.few(&kit.committee)),
        3 => publish_late(kit, block, &changing.chosen()),
        4 => publish_in_disguise(kit, block, &steady_few),
        _ => publish_on_a_phantom(kit, block),
    }
}

/// Sends its block to all but the victims as if it were forwarding it, in the hope that they do not pass that on.
fn publish_in_disguise(kit: &mut Kit, block: &Publication, victims: &[ValidatorIndex]) {
    for Parcel { to, piece } in &block.parcels {
        let to = to.iter().copied().filter(|peer| !victims.contains(peer)).collect();
        kit.send(to, Packet::Sync(SyncMessage::ForwardedPiece(piece.clone())));
    }
    kit.post_late(&block.parcels, victims, kit.committee.parameters().delta * PERCENT_OF_DELTA / 100);
}

/// Leaves the epoch's first slot empty, and then sends prompt blocks whose parent in that slot will never come.
fn publish_on_a_phantom(kit: &mut Kit, block: &Publication) {
    let phantom = BlockRef { slot: kit.committee.opening().slot + 1, lane: kit.me, id: Digest([0xba; 32]) };
    if let Some((_, orphan)) = kit.build_block(block.slot, phantom) {
        let parcels = kit.parcels(&orphan, Route::Direct);
        kit.post(&parcels, &block.audience);
    }
}

pub(super) fn publish_late(kit: &mut Kit, block: &Publication, victims: &[ValidatorIndex]) {
    let others: Vec<_> = block.audience.iter().copied().filter(|peer| !victims.contains(peer)).collect();
    kit.post(&block.parcels, &others);
    kit.post_late(&block.parcels, victims, kit.committee.parameters().delta * PERCENT_OF_DELTA / 100);
}

/// It neither votes, nor gives anyone a block or a decision.
pub(super) fn outgoing(kit: &mut Kit, to: Vec<ValidatorIndex>, packet: Packet) {
    let is_help = matches!(
        packet,
        Packet::Consensus(Message::Vote(_) | Message::Ticket(_) | Message::Timeout(_) | Message::Decision(_))
            | Packet::Sync(
                SyncMessage::Blocks(_) | SyncMessage::Decisions(_) | SyncMessage::ForwardedPiece(_)
            )
    );
    if !is_help {
        kit.send(to, packet);
    }
}
