//! Relays that fail the validators below them.

use sheaf_consensus::Packet;
use sheaf_shred::{Piece, SetHeader};
use sheaf_types::ValidatorIndex;

use super::kit::Kit;

/// Forwards a shred to nobody, to the favoured alone, or when it is too late to help.
pub(super) fn drop_shred(kit: &mut Kit, to: Vec<ValidatorIndex>, piece: Piece) {
    let plot = kit.plot(piece.slot());
    match plot.tactic % 4 {
        0 => kit.send(plot.split(&to).0, Packet::Piece(piece)),
        1 => kit.send_late(to, Packet::Piece(piece), 2 * kit.committee.parameters().delta),
        _ => {}
    }
}

/// Forwards a corrupt shred. In some slots the sound one follows, which the first must not have displaced.
pub(super) fn corrupt_shred(kit: &mut Kit, to: Vec<ValidatorIndex>, piece: Piece) {
    let corrupted = corrupt(kit, piece.clone());
    kit.send(to.clone(), Packet::Piece(corrupted));
    if kit.plot(piece.slot()).tactic.is_multiple_of(4) {
        kit.send(to, Packet::Piece(piece));
    }
}

/// Sets and seals are never relayed, but nothing stops it racing their proposer with a corrupt copy.
pub(super) fn corrupt_unasked(kit: &mut Kit, packet: &Packet) {
    if let Packet::Piece(piece @ (Piece::Set(..) | Piece::Seal(..))) = packet {
        let corrupted = corrupt(kit, piece.clone());
        kit.send(kit.peers(), Packet::Piece(corrupted));
    }
}

/// Changes one thing about a piece, so that its proposer's signature no longer vouches for it.
pub(super) fn corrupt(kit: &mut Kit, mut piece: Piece) -> Piece {
    let choice = kit.rng.u8(..8);
    match (&mut piece, choice) {
        (Piece::Set(_, signature) | Piece::Shred(_, signature) | Piece::Seal(_, signature), 0) => {
            signature.0[0] ^= 1;
        }
        (Piece::Set(set, _), 1 | 2) => set.data = set.data.iter().map(|byte| !byte).collect(),
        (Piece::Set(set, _), 3) => set.coding_root.0[0] ^= 1,
        (Piece::Set(set, _), _) => corrupt_header(kit, &mut set.header),
        (Piece::Shred(shred, _), 1 | 2) => shred.data = shred.data.iter().map(|byte| !byte).collect(),
        (Piece::Shred(shred, _), 3) => shred.proof[kit.rng.usize(..shred.proof.len())].0[0] ^= 1,
        (Piece::Shred(shred, _), 4) => shred.position ^= 1 << kit.rng.u8(..8),
        (Piece::Shred(shred, _), _) => corrupt_header(kit, &mut shred.header),
        (Piece::Seal(seal, _), 1 | 2) => seal.sets_root.0[0] ^= 1,
        (Piece::Seal(seal, _), 3 | 4) => seal.parent_id.0[0] ^= 1,
        (Piece::Seal(seal, _), _) => seal.set_count ^= 1 << kit.rng.u8(..12),
    }
    // Well signed, but by the relay: it must not pass for the proposer's second version.
    if choice == 1
        && piece.proposer() != kit.me
        && let Some(own) = piece.root().and_then(|root| kit.sign(piece.slot(), piece.part(), root))
    {
        let (Piece::Set(_, signature) | Piece::Shred(_, signature) | Piece::Seal(_, signature)) = &mut piece;
        *signature = own;
    }
    piece
}

fn corrupt_header(kit: &mut Kit, header: &mut SetHeader) {
    match kit.rng.u8(..7) {
        0 => header.proposer = ValidatorIndex(header.proposer.0 ^ 1 << kit.rng.u8(..4)),
        1 => header.slot.0 ^= 1 << kit.rng.choice([0, 1, 63]).unwrap_or(0),
        2 => header.fec_set_index ^= 1 << kit.rng.u8(..17),
        3 => header.shred_size ^= 1 << kit.rng.u8(..17),
        4 => header.parent_offset ^= 1,
        5 => header.is_last ^= true,
        _ => header.chained_root = header.chained_root.xor(Some(kit.committee.genesis())),
    }
}
