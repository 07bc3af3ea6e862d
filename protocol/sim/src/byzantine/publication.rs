//! A faulty validator's own blocks, gathered whole from the pieces that its node sends.

use sheaf_shred::{Parcel, Piece, Route};
use sheaf_types::{BlockRef, Slot, ValidatorIndex};

pub(super) const DATA_SHREDS: usize = 32;

/// One sending of one block.
pub(super) struct Publication {
    pub slot: Slot,
    pub parent: BlockRef,
    pub route: Route,
    /// Those for whom the block is meant.
    pub audience: Vec<ValidatorIndex>,
    pub parcels: Vec<Parcel>,
}

/// Holds pieces back until the last, as with `double` ids only that one names the parent. A node sends a
/// block in one go, so this delays nothing.
#[derive(Default)]
pub(super) struct Gatherer(Vec<Parcel>);

impl Gatherer {
    pub fn add(
        &mut self,
        parcel: Parcel,
        peers: impl FnOnce() -> Vec<ValidatorIndex>,
    ) -> Option<Publication> {
        let (slot, lane) = (parcel.piece.slot(), parcel.piece.proposer());
        // The end of an earlier block may have been dropped on its way here.
        if self.0.first().is_some_and(|first| first.piece.slot() != slot) {
            self.0.clear();
        }
        let is_last = ends_its_block(&parcel.piece);
        self.0.push(parcel);
        let parcels = is_last.then(|| std::mem::take(&mut self.0))?;
        let (offset, id) = parcels.iter().find_map(|parcel| match &parcel.piece {
            Piece::Seal(seal, _) => Some((seal.parent_offset, seal.parent_id)),
            piece => {
                let first = piece.set_header().filter(|set| set.fec_set_index == 0)?;
                Some((first.parent_offset, first.chained_root?))
            }
        })?;
        let (route, audience) = match parcels.first()? {
            Parcel { piece: Piece::Shred(..), .. } => (Route::Relay, peers()),
            Parcel { to, .. } => (Route::Direct, to.clone()),
        };
        Some(Publication {
            slot,
            parent: BlockRef { slot: slot - offset, lane, id },
            route,
            audience,
            parcels,
        })
    }
}

fn ends_its_block(piece: &Piece) -> bool {
    let ends_its_set =
        !matches!(piece, Piece::Shred(shred, _) if usize::from(shred.position) + 1 < 2 * DATA_SHREDS);
    ends_its_set && piece.set_header().is_none_or(|set| set.is_last && set.chained_root.is_some())
}
