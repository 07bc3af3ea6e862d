//! All that a node keeps about one lane's slot: the block in the making, what its proposer has signed, and
//! what has been relayed. The last two outlive the first.

use std::collections::BTreeMap;

use sheaf_types::{Committee, Evidence, SignedRoot, ValidatorIndex};

use crate::coding::Coder;
use crate::partial::PartialBlock;
use crate::{Body, Parcel, Piece, Progress, Rejected, RelayTree, SetHeader};

/// Two versions of a part prove the fault, to this node and to those that it relays to.
const MAX_VERSIONS: usize = 2;
const PART_BYTES: usize = size_of::<Part>() + MAX_VERSIONS * size_of::<Version>();

pub(crate) struct SlotBuffer {
    /// The block is dropped once the slot is complete or dead: whichever comes first is final.
    partial: Option<PartialBlock>,
    parts: BTreeMap<u32, Part>,
    has_evidence: bool,
    /// This counts the data in all the versions that have been seen.
    promised_bytes: usize,
}

#[derive(Default)]
struct Part {
    versions: Vec<Version>,
    /// The tree is made when the first lone shred comes.
    tree: Option<RelayTree>,
}

struct Version {
    signed: SignedRoot,
    /// A bit is set for each shred that has been dealt with, so that a replay is not relayed again.
    seen: u64,
}

impl SlotBuffer {
    pub fn new() -> Self {
        Self {
            partial: Some(PartialBlock::default()),
            parts: BTreeMap::new(),
            has_evidence: false,
            promised_bytes: 0,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    pub fn memory_bytes(&self) -> usize {
        self.parts.len() * PART_BYTES + self.partial.as_ref().map_or(0, PartialBlock::memory_bytes)
    }

    pub fn add(
        &mut self,
        piece: Piece,
        me: ValidatorIndex,
        coder: &mut Coder,
        committee: &Committee,
    ) -> Result<Vec<Progress>, Rejected> {
        // A surplus piece is not worth hashing unless this node must pass it on.
        let children = self.children_if_surplus(&piece, me, committee);
        if children.as_ref().is_some_and(Vec::is_empty) {
            return Err(Rejected::Redundant);
        }
        let (lane, slot) = (piece.proposer(), piece.slot());
        let mut progress = Vec::from_iter(self.is_empty().then_some(Progress::Started { lane, slot }));
        let signed = self.verify(&piece, committee)?;
        progress.extend(self.remember(&piece, signed).map(Progress::Equivocation));
        progress.extend(self.relay(&piece, signed, children, me, committee).map(Progress::Relay));
        let outcome = self
            .partial
            .as_mut()
            .and_then(|partial| partial.add(piece, signed.root, coder, committee).transpose());
        if let Some(outcome) = outcome {
            self.partial = None;
            progress.push(match outcome {
                Ok(block) => Progress::Complete(Box::new(block)),
                Err(cause) => Progress::Dead { lane, slot, cause },
            });
        }
        Ok(progress)
    }

    /// Returns this node's children for a piece that it has no use for itself, if its relay tree is known. Half of
    /// a relayed block's shreds come after it is whole, and with a signature already seen they are no new version.
    fn children_if_surplus(
        &self,
        piece: &Piece,
        me: ValidatorIndex,
        committee: &Committee,
    ) -> Option<Vec<ValidatorIndex>> {
        let part = self.parts.get(&piece.part())?;
        let is_needed = |partial: &PartialBlock| piece.set_header().is_none_or(|set| !partial.has_whole(set));
        let is_seen = |version: &Version| version.signed.signature == piece.signature();
        if self.partial.as_ref().is_some_and(is_needed) || !part.versions.iter().any(is_seen) {
            return None;
        }
        let Piece::Shred(shred, _) = piece else { return Some(Vec::new()) };
        Some(part.tree.as_ref()?.children(me, shred.position, committee))
    }

    fn verify(&self, piece: &Piece, committee: &Committee) -> Result<SignedRoot, Rejected> {
        let signed =
            SignedRoot { root: piece.root().ok_or(Rejected::Malformed)?, signature: piece.signature() };
        // The signature must match too, or this node would relay a sound shred with a signature that is not.
        let is_known = self
            .parts
            .get(&piece.part())
            .is_some_and(|part| part.versions.iter().any(|version| version.signed == signed));
        let is_signed = || {
            let message = committee.proposal_message(piece.slot(), piece.part(), signed.root);
            committee.verifier().verify_proposal(piece.proposer(), &message, &signed.signature)
        };
        if is_known || is_signed() { Ok(signed) } else { Err(Rejected::Forged) }
    }

    /// Gives evidence the first time that any part has a second version.
    fn remember(&mut self, piece: &Piece, signed: SignedRoot) -> Option<Evidence> {
        let versions = &mut self.parts.entry(piece.part()).or_default().versions;
        if versions.len() == MAX_VERSIONS || versions.iter().any(|version| version.signed.root == signed.root)
        {
            return None;
        }
        versions.push(Version { signed, seen: 0 });
        self.promised_bytes += piece.set_header().map_or(0, SetHeader::data_bytes);
        let [first, second] = &versions[..] else { return None };
        let versions = [first.signed, second.signed];
        let evidence =
            Evidence::Block { validator: piece.proposer(), slot: piece.slot(), part: piece.part(), versions };
        (!std::mem::replace(&mut self.has_evidence, true)).then_some(evidence)
    }

    /// Passes a shred on, whatever has become of the slot: peers need the shreds of a dead one to see the fault.
    fn relay(
        &mut self,
        piece: &Piece,
        signed: SignedRoot,
        known_children: Option<Vec<ValidatorIndex>>,
        me: ValidatorIndex,
        committee: &Committee,
    ) -> Option<Parcel> {
        let Piece::Shred(shred, _) = piece else { return None };
        // Past this the fault is plain to all, and a proposer would only be using relays to flood them.
        let limits = committee.parameters();
        if self.promised_bytes > MAX_VERSIONS * Body::max_data_bytes(limits)
            || shred.header.number() >= Body::max_sets(limits)
        {
            return None;
        }
        let part = self.parts.get_mut(&piece.part())?;
        let version = part.versions.iter_mut().find(|version| version.signed.root == signed.root)?;
        let bit = 1 << shred.position;
        if version.seen & bit != 0 {
            return None;
        }
        version.seen |= bit;
        let tree = part.tree.get_or_insert_with(|| RelayTree::new(&shred.header, committee));
        let to = known_children.unwrap_or_else(|| tree.children(me, shred.position, committee));
        (!to.is_empty()).then(|| Parcel { to, piece: piece.clone() })
    }
}
