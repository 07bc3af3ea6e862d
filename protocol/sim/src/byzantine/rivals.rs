//! Second versions of a faulty validator's blocks, and the means to sign and send them.

use bytes::Bytes;
use sheaf_shred::{Block, Parcel, Piece, RelayTree, Route, Seal, SetHeader, Shred};
use sheaf_types::{BlockRef, Digest, Feature, Observations, ProposalSignature, Slot};

use super::kit::Kit;
use super::publication::{DATA_SHREDS, Publication};

/// Enough for a block that can be cut into four sets.
const TRANSACTION_BYTES: usize = 200;

impl Kit {
    /// Another block for the slot of `original`, the same one however often it is asked.
    pub fn rival(&mut self, original: &Publication) -> Vec<Parcel> {
        if !self.rivals.contains_key(&original.slot) {
            let Some(rival) = self.build_rival(original) else { return Vec::new() };
            self.rivals.insert(original.slot, rival);
        }
        let block = self.rivals[&original.slot].1.clone();
        match self.rng.u8(..64) {
            0 => self.bare_minimum(&block),
            1..32 => self.parcels(&block, original.route),
            _ => self.parcels(&block, Route::Direct),
        }
    }

    /// A block of one set on any parent, with a clock that lies.
    pub fn build_block(&mut self, slot: Slot, parent: BlockRef) -> Option<(BlockRef, Block)> {
        let timestamp_ms = if self.rng.bool() { u64::MAX } else { self.rng.u64(..) >> 24 };
        let transaction = format!("{:.<TRANSACTION_BYTES$}", format!("rival={}/{slot}", self.me));
        let (slander, transactions) = (self.slander(slot), [transaction.into()]);
        let block = self
            .shredder
            .build_for(Route::Direct, slot, parent, timestamp_ms, slander, &transactions)
            .ok()?;
        Some((block.header().block, block.block().clone()))
    }

    /// Reports every honest lane as late as can be, and attests a block in each that its proposer never made.
    pub fn slander(&self, slot: Slot) -> Observations {
        if !self.committee.parameters().has(Feature::DeferredLanes) {
            return Observations::default();
        }
        let honest = || self.committee.validators().filter(|lane| !self.is_accomplice(*lane));
        let invented = honest().map(|lane| BlockRef { slot, lane, id: Digest([0xef; 32]) });
        Observations {
            attested: invented.collect(),
            lateness: honest().map(|lane| (lane, u8::MAX)).collect(),
        }
    }

    /// A sound chain of one set, which spells no block.
    pub fn gibberish(&mut self, original: &Publication) -> Option<Block> {
        let (_, model) = self.build_block(original.slot, original.parent)?;
        let header = SetHeader { shred_size: 2, ..model.sets.first()?.header };
        let set = self.shredder.encode(header, Bytes::from_static(&[0xff; 2 * DATA_SHREDS])).ok()?;
        let roots = [set.root()?];
        let seal = model.seal.map(|_| Seal::new(&header, original.parent.id, &roots));
        Some(Block { sets: vec![set], seal })
    }

    /// Signs `block`, whatever is wrong with it, and addresses it as an honest proposer would.
    pub fn parcels(&mut self, block: &Block, route: Route) -> Vec<Parcel> {
        let mut parcels = Vec::new();
        for set in &block.sets {
            match route {
                Route::Direct => {
                    let signature =
                        set.root().and_then(|root| self.sign(set.header.slot, set.header.part(), root));
                    parcels
                        .extend(signature.map(|signature| self.to_all(Piece::Set(set.clone(), signature))));
                }
                Route::Relay => {
                    let shreds = self.shredder.split(set).unwrap_or_default();
                    parcels.extend(self.to_first_hops(shreds).into_iter().flatten());
                }
            }
        }
        parcels.extend(block.seal.and_then(|seal| self.sealed(seal)));
        parcels
    }

    /// Signs the shreds of one set, and addresses each to the top of its tree.
    pub fn to_first_hops(&self, shreds: Vec<Shred>) -> Option<Vec<Parcel>> {
        let first = shreds.first()?;
        let signature = self.sign(first.header.slot, first.header.part(), first.root()?)?;
        let tree = RelayTree::new(&first.header, &self.committee);
        let parcel = |shred: Shred| Parcel {
            to: tree.children(self.me, shred.position, &self.committee),
            piece: Piece::Shred(Box::new(shred), signature),
        };
        Some(shreds.into_iter().map(parcel).collect())
    }

    pub fn sealed(&self, seal: Seal) -> Option<Parcel> {
        Some(self.to_all(Piece::Seal(seal, self.sign(seal.slot, 0, seal.id())?)))
    }

    pub fn to_all(&self, piece: Piece) -> Parcel {
        Parcel { to: self.peers(), piece }
    }

    pub fn sign(&self, slot: Slot, part: u32, root: Digest) -> Option<ProposalSignature> {
        Some(self.forge.key(self.me)?.sign_proposal(&self.committee.proposal_message(slot, part, root)))
    }

    fn build_rival(&mut self, original: &Publication) -> Option<(Option<BlockRef>, Block)> {
        let (slot, usual) = (original.slot, original.parent);
        let earlier: Vec<_> = self.rivals.range(..slot).filter_map(|(_, (block, _))| *block).collect();
        let parent = match self.rng.u8(..16) {
            0 => return Some((None, self.gibberish(original)?)),
            1 => BlockRef { id: Digest([0xab; 32]), ..usual },
            2 => *self.committee.opening_tips().get(self.me.as_usize())?,
            3 => self.rng.choice(earlier).unwrap_or(usual),
            4..10 => earlier.last().copied().unwrap_or(usual),
            _ => usual,
        };
        self.build_block(slot, parent).map(|(id, block)| (Some(id), block))
    }

    /// Just enough shreds to decode a block of one set, or one too few, straight to every peer.
    fn bare_minimum(&mut self, block: &Block) -> Vec<Parcel> {
        let mut parcels = self.parcels(block, Route::Relay);
        let seal = parcels.pop_if(|parcel| matches!(parcel.piece, Piece::Seal(..)));
        self.rng.shuffle(&mut parcels);
        parcels.truncate(DATA_SHREDS - self.rng.usize(..2));
        parcels.into_iter().map(|parcel| self.to_all(parcel.piece)).chain(seal).collect()
    }
}
