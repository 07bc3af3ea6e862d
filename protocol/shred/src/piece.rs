//! Blocks as they travel.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::{BlockIds, Digest, Epoch, ProposalSignature, Slot, ValidatorIndex, decode};

use crate::{DataSet, Seal, SetHeader, Shred};

/// Some of a block, with the proposer's signature on its root. Each verifies alone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Piece {
    Set(DataSet, ProposalSignature),
    Shred(Box<Shred>, ProposalSignature),
    Seal(Seal, ProposalSignature),
}

/// A piece, and those to whom it goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parcel {
    pub to: Vec<ValidatorIndex>,
    pub piece: Piece,
}

impl Piece {
    /// The first byte of [`Piece::Set`] in BCS.
    const SET_TAG: u8 = 0;

    /// A whole set's data is not copied, and stays part of `frame`.
    pub fn decode(frame: &Bytes) -> Option<Self> {
        let Some((&Self::SET_TAG, set)) = frame.split_first() else { return decode(frame).ok() };
        let (header, coding_root, data, signature) = decode(set).ok()?;
        Some(Self::Set(DataSet { header, coding_root, data: frame.slice_ref(data) }, signature))
    }

    pub fn slot(&self) -> Slot {
        self.origin().1
    }

    pub fn proposer(&self) -> ValidatorIndex {
        self.origin().2
    }

    pub(crate) fn epoch(&self) -> Epoch {
        self.origin().0
    }

    /// `None` for a seal.
    pub fn set_header(&self) -> Option<&SetHeader> {
        match self {
            Self::Set(set, _) => Some(&set.header),
            Self::Shred(shred, _) => Some(&shred.header),
            Self::Seal(..) => None,
        }
    }

    /// Which of its block's signed roots it belongs to.
    pub fn part(&self) -> u32 {
        self.set_header().map_or(0, SetHeader::part)
    }

    /// What its signature should cover; `None` if it is malformed.
    pub fn root(&self) -> Option<Digest> {
        match self {
            Self::Set(set, _) => set.root(),
            Self::Shred(shred, _) => shred.root(),
            Self::Seal(seal, _) => seal.is_well_formed().then(|| seal.id()),
        }
    }

    pub(crate) fn scheme(&self) -> BlockIds {
        self.set_header().map_or(BlockIds::Double, SetHeader::scheme)
    }

    pub(crate) fn signature(&self) -> ProposalSignature {
        let (Self::Set(_, signature) | Self::Shred(_, signature) | Self::Seal(_, signature)) = self;
        *signature
    }

    fn origin(&self) -> (Epoch, Slot, ValidatorIndex) {
        let of_set = |set: &SetHeader| (set.epoch, set.slot, set.proposer);
        match self {
            Self::Set(set, _) => of_set(&set.header),
            Self::Shred(shred, _) => of_set(&shred.header),
            Self::Seal(seal, _) => (seal.epoch, seal.slot, seal.proposer),
        }
    }
}
