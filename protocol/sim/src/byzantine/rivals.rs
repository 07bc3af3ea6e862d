//! Second versions of a faulty validator's blocks.

use bytes::Bytes;
use sheaf_consensus::Packet;
use sheaf_shred::{DataSet, Piece, SetHeader};
use sheaf_types::{BlockRef, Digest, ProposalSignature, Slot, ValidatorIndex};

use super::kit::Kit;

impl Kit {
    /// Sends another block for the slot of `original`, the same one however often it is asked.
    pub fn send_rival(&mut self, to: &[ValidatorIndex], original: &SetHeader) {
        if original.fec_set_index != 0 {
            return;
        }
        if !self.rivals.contains_key(&original.slot) {
            let rival = self.build_rival(original).unwrap_or_default();
            self.rivals.insert(original.slot, rival);
        }
        for piece in self.rivals[&original.slot].1.clone() {
            self.send(to.to_vec(), Packet::Piece(piece));
        }
    }

    /// A block on any parent, with a clock that lies.
    pub fn build_block(&mut self, slot: Slot, parent: BlockRef) -> Option<(BlockRef, DataSet)> {
        let timestamp_ms = if self.rng.bool() { u64::MAX } else { self.rng.u64(..) >> 24 };
        let transaction = Bytes::from(format!("rival={}/{slot}", self.me));
        let block = self.shredder.build(slot, parent, timestamp_ms, &[transaction]).ok()?;
        Some((block.header().block, block.block().sets.first()?.clone()))
    }

    /// A set that is well signed, and spells no block.
    pub fn broken_piece(&mut self, original: &SetHeader) -> Option<Piece> {
        let header = SetHeader { fec_set_index: 0, shred_size: 2, is_last: true, ..*original };
        let set = self.shredder.seal(header, Bytes::from_static(&[0xff; 64])).ok()?;
        Some(Piece::Set(set.clone(), self.sign_set(&set)?))
    }

    pub fn sign_set(&self, set: &DataSet) -> Option<ProposalSignature> {
        let message = self.committee.proposal_message(set.header.slot, set.root()?);
        Some(self.forge.key(self.me)?.sign_proposal(&message))
    }

    fn build_rival(&mut self, original: &SetHeader) -> Option<(Option<BlockRef>, Vec<Piece>)> {
        let slot = original.slot;
        let usual =
            BlockRef { slot: slot - original.parent_offset, lane: self.me, id: original.chained_root };
        let earlier: Vec<_> = self.rivals.range(..slot).filter_map(|(_, (block, _))| *block).collect();
        let parent = match self.rng.u8(..16) {
            0 => return Some((None, vec![self.broken_piece(original)?])),
            1 => BlockRef { id: Digest([0xab; 32]), ..usual },
            2 => BlockRef::genesis(self.me, self.committee.genesis()),
            3 => self.rng.choice(earlier).unwrap_or(usual),
            4..10 => earlier.last().copied().unwrap_or(usual),
            _ => usual,
        };
        let (block, set) = self.build_block(slot, parent)?;
        let signature = self.sign_set(&set)?;
        if self.rng.u8(..64) > 0 {
            return Some((Some(block), vec![Piece::Set(set, signature)]));
        }
        // Just enough shreds to decode, or one too few.
        let mut shreds = self.shredder.split(&set).ok()?;
        self.rng.shuffle(&mut shreds);
        shreds.truncate(shreds.len() / 2 - self.rng.usize(..2));
        Some((
            Some(block),
            shreds.into_iter().map(|shred| Piece::Shred(Box::new(shred), signature)).collect(),
        ))
    }
}
