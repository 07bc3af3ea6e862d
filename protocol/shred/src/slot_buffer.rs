//! All that a node keeps about one lane's slot: the block in the making, what its proposer has signed, and
//! what has been relayed. The last two outlive the first.

use std::collections::BTreeMap;

use sheaf_types::{Committee, Digest, Evidence, ProposalSignature, SignedRoot, Slot, ValidatorIndex};

use crate::coding::Coder;
use crate::partial::PartialBlock;
use crate::{Body, Parcel, Piece, Progress, Rejected, RelayTree, SetHeader};

/// Two versions of a part prove the fault, to this node and to those that it relays to.
const MAX_VERSIONS: usize = 2;

pub(crate) struct SlotBuffer {
    /// The block is dropped once the slot is complete or dead: whichever comes first is final.
    partial: Option<PartialBlock>,
    parts: BTreeMap<u32, Part>,
    has_evidence: bool,
    /// This counts the data in all the versions that have been seen.
    promised_bytes: usize,
    /// The node had decided up to this slot when the first piece came.
    pub begun_at: Slot,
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
    pub fn new(begun_at: Slot) -> Self {
        Self {
            partial: Some(PartialBlock::default()),
            parts: BTreeMap::new(),
            has_evidence: false,
            promised_bytes: 0,
            begun_at,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    pub fn unfinished_bytes(&self) -> usize {
        self.partial.as_ref().map_or(0, PartialBlock::memory_bytes)
    }

    /// Frees a block that is not going to be finished. It is repaired if it turns out to be needed.
    pub fn abandon(&mut self) {
        self.partial = None;
    }

    /// Returns the proposer's signature on each of a block's `roots`.
    pub fn signatures(&self, roots: &[Digest]) -> Option<Vec<ProposalSignature>> {
        let signature = |(part, root): (u32, &Digest)| {
            let mut versions = self.parts.get(&part)?.versions.iter();
            versions.find(|version| version.signed.root == *root).map(|version| version.signed.signature)
        };
        (0..).zip(roots).map(signature).collect()
    }

    /// Returns the first version of each part.
    pub fn signed_roots(&self) -> impl Iterator<Item = (u32, SignedRoot)> {
        self.parts.iter().filter_map(|(number, part)| Some((*number, part.versions.first()?.signed)))
    }

    /// Returns evidence if one of the roots that a peer was sent differs from this node's. It checks only the first
    /// that does, so that a peer cannot have it check many.
    pub fn compare(
        &mut self,
        (validator, slot): (ValidatorIndex, Slot),
        theirs: &[(u32, SignedRoot)],
        committee: &Committee,
    ) -> Option<Evidence> {
        let conflict = |&(part, other): &(u32, SignedRoot)| {
            let own = self.parts.get(&part)?.versions.first()?.signed;
            (own.root != other.root).then_some(Evidence::Block {
                validator,
                slot,
                part,
                versions: [own, other],
            })
        };
        let evidence = theirs
            .iter()
            .find_map(conflict)
            .filter(|found| !self.has_evidence && found.verify(committee).is_ok())?;
        self.has_evidence = true;
        Some(evidence)
    }

    pub fn add(
        &mut self,
        piece: Piece,
        me: ValidatorIndex,
        coder: &mut Coder,
        committee: &Committee,
    ) -> Result<Vec<Progress>, Rejected> {
        // A slot with more parts than a valid block's sets and seal is dead already, and must not grow.
        if self.parts.len() > Body::max_sets(committee.parameters()) + 1
            && !self.parts.contains_key(&piece.part())
        {
            return Err(Rejected::Redundant);
        }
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
