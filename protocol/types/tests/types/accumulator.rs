//! The tree and its proofs, against `ct-merkle`, an independent implementation of the same RFC.

use std::collections::BTreeMap;

use ct_merkle::mem_backed_tree::MemoryBackedTree;
use ct_merkle::{ConsistencyProof, RootHash};
use sha2::Sha256;
use sheaf_types::{
    Accumulator, ExtensionProof, InclusionProof, Subtree, TreeHash, TreeHead, TxId, decode, encode,
};

fn entry(index: u64) -> TxId {
    TxId::of(&index.to_le_bytes())
}

/// The same log in both implementations.
#[derive(Default)]
struct Logs {
    ours: Accumulator,
    subtrees: BTreeMap<Subtree, TreeHash>,
    theirs: MemoryBackedTree<Sha256, [u8; 32]>,
}

impl Logs {
    fn grow_to(&mut self, size: u64) -> &Self {
        for first in self.ours.size()..size {
            let id = entry(first);
            self.subtrees.insert(Subtree { first, level: 0 }, TreeHash::leaf(&id));
            self.ours.push(&id, |subtree, hash| assert_eq!(self.subtrees.insert(subtree, hash), None));
            self.theirs.push(id.0);
        }
        self
    }

    fn hash_of(&self) -> impl Fn(Subtree) -> Result<TreeHash, Subtree> {
        |subtree| self.subtrees.get(&subtree).copied().ok_or(subtree)
    }

    fn head(&self, size: u64) -> TreeHead {
        TreeHead { size, root: Accumulator::at(size, self.hash_of()).unwrap().root() }
    }

    fn assert_agree_on(&self, index: u64) {
        let (size, root) = (self.ours.size(), self.theirs.root());
        let (old, new) = (self.head(index + 1), self.head(size));
        assert_eq!((self.ours.root(), new.root.0), (new.root, (*root.as_bytes()).into()), "{size}");

        let ours = InclusionProof::new(index, size, self.hash_of()).unwrap();
        let theirs = InclusionProof(hashes(self.theirs.prove_inclusion(index as usize).as_bytes()));
        assert_eq!(ours, theirs, "entry {index} of {size}");
        assert!(theirs.proves(&entry(index), index, new), "entry {index} of {size}");
        assert!(they_accept_inclusion(&ours, &entry(index), index, new), "entry {index} of {size}");

        let ours = ExtensionProof::new(old.size, size, self.hash_of()).unwrap();
        let theirs = self.theirs.prove_consistency((size - old.size) as usize);
        let theirs = ExtensionProof(hashes(theirs.as_bytes()));
        assert_eq!(ours, theirs, "{old:?} to {new:?}");
        assert!(theirs.proves(old, new) && they_accept_extension(&ours, old, new), "{old:?} to {new:?}");
    }
}

fn hashes(bytes: &[u8]) -> Vec<TreeHash> {
    bytes.as_chunks().0.iter().copied().map(TreeHash).collect()
}

fn bytes(hashes: &[TreeHash]) -> Vec<u8> {
    hashes.iter().flat_map(|hash| hash.0).collect()
}

fn their_root(tree: TreeHead) -> RootHash<Sha256> {
    RootHash::new(tree.root.0.into(), tree.size)
}

fn they_accept_inclusion(proof: &InclusionProof, id: &TxId, index: u64, tree: TreeHead) -> bool {
    let proof = ct_merkle::InclusionProof::from_bytes(bytes(&proof.0));
    their_root(tree).verify_inclusion(&id.0, index, &proof).is_ok()
}

fn they_accept_extension(proof: &ExtensionProof, old: TreeHead, new: TreeHead) -> bool {
    let proof = ConsistencyProof::try_from_bytes(bytes(&proof.0)).unwrap();
    their_root(new).verify_consistency(&their_root(old), &proof).is_ok()
}

/// Each hash altered, dropped and repeated in turn, and one more at the end.
fn damaged(proof: &[TreeHash]) -> Vec<Vec<TreeHash>> {
    let mut all = vec![[proof, &[TreeHash::empty()]].concat()];
    for (at, hash) in proof.iter().enumerate() {
        for instead in [&[TreeHash::parent(hash, hash)][..], &[], &[*hash; 2]] {
            all.push([&proof[..at], instead, &proof[at + 1..]].concat());
        }
    }
    all
}

#[test]
fn both_implementations_agree_on_every_proof_of_small_trees() {
    let mut logs = Logs::default();
    assert_eq!(logs.ours.root().0, <[u8; 32]>::from(*logs.theirs.root().as_bytes()));
    for size in 1..=130 {
        logs.grow_to(size);
        (0..size).for_each(|index| logs.assert_agree_on(index));
    }
}

#[test]
fn both_implementations_agree_on_large_trees() {
    let (mut logs, mut rng) = (Logs::default(), fastrand::Rng::with_seed(1));
    for size in [4095, 4096, 4097, 50_001, 65_535, 65_536, 65_537, 100_003] {
        logs.grow_to(size);
        let edges = [0, 2047, 2048, size / 2, size - 2, size - 1];
        edges
            .into_iter()
            .chain((0..100).map(|_| rng.u64(..size)))
            .for_each(|index| logs.assert_agree_on(index));
    }
}

/// With equal entries, all subtrees of one level have one hash, so a tree of any size costs nothing.
#[test]
fn proofs_hold_in_trees_too_large_to_build() {
    let (id, mut rng) = (entry(0), fastrand::Rng::with_seed(2));
    let levels = std::iter::successors(Some(TreeHash::leaf(&id)), |hash| Some(TreeHash::parent(hash, hash)));
    let levels: Vec<_> = levels.take(64).collect();
    let hash_of = |subtree: Subtree| Ok::<_, ()>(levels[subtree.level as usize]);
    let head = |size| TreeHead { size, root: Accumulator::at(size, hash_of).unwrap().root() };
    for size in [(1 << 32) + 1, 1 << 40, (1 << 62) + 12_345, (1 << 63) - 1, 1 << 63, u64::MAX] {
        for index in [0, (1 << 31) - 1, rng.u64(..size), size - 1] {
            let (old, new) = (head(index + 1), head(size));
            let inclusion = InclusionProof::new(index, size, hash_of).unwrap();
            let extension = ExtensionProof::new(old.size, size, hash_of).unwrap();
            assert!(inclusion.proves(&id, index, new) && extension.proves(old, new), "{index} of {size}");
            // The other implementation goes no further.
            if size < 1 << 63 {
                assert!(they_accept_inclusion(&inclusion, &id, index, new), "{index} of {size}");
                assert!(they_accept_extension(&extension, old, new), "{index} of {size}");
            }
        }
    }
}

#[test]
fn an_inclusion_proof_holds_only_unaltered_and_for_its_own_entry_index_and_root() {
    let mut logs = Logs::default();
    for size in 1..=33 {
        let tree = logs.grow_to(size).head(size);
        for index in 0..size {
            let (id, proof) = (entry(index), InclusionProof::new(index, size, logs.hash_of()).unwrap());
            assert!(damaged(&proof.0).into_iter().all(|bad| !InclusionProof(bad).proves(&id, index, tree)));
            assert!((0..2 * size).all(|claimed| proof.proves(&id, claimed, tree) == (claimed == index)));
            assert!(!proof.proves(&entry(index + 1), index, tree));
            assert!(!proof.proves(&id, index, TreeHead { root: logs.head(size - 1).root, size }));
        }
    }
}

#[test]
fn an_extension_proof_holds_only_unaltered_and_between_its_own_trees() {
    let mut logs = Logs::default();
    let forked = |tree: TreeHead| TreeHead { root: TreeHash([1; 32]), ..tree };
    for size in 0..=33 {
        let new = logs.grow_to(size).head(size);
        for old in (0..=size).map(|size| logs.head(size)) {
            let proof = ExtensionProof::new(old.size, size, logs.hash_of()).unwrap();
            assert!(damaged(&proof.0).into_iter().all(|bad| !ExtensionProof(bad).proves(old, new)));
            assert!(proof.proves(old, new) && !proof.proves(forked(old), new));
            assert_eq!(proof.proves(new, old), old == new);
            // Every log begins with the empty one.
            assert_eq!(proof.proves(old, forked(new)), old.size == 0 && size > 0);
        }
    }
}

#[test]
fn a_made_up_proof_fails_at_any_size_without_a_panic() {
    let sizes = [0, 1, 2, 3, 1 << 32, (1 << 63) - 1, 1 << 63, (1 << 63) + 1, u64::MAX - 1, u64::MAX];
    let head = |size, byte| TreeHead { size, root: TreeHash([byte; 32]) };
    for (first, second) in sizes.into_iter().flat_map(|first| sizes.map(|second| (first, second))) {
        for proof in (0..=66).map(|length| vec![TreeHash::empty(); length]) {
            assert!(!InclusionProof(proof.clone()).proves(&entry(0), first, head(second, 2)));
            assert!(!ExtensionProof(proof).proves(head(first, 1), head(second, 2)));
        }
    }
}

#[test]
fn a_decoded_accumulator_is_well_formed_only_with_a_peak_for_each_bit_and_room_to_grow() {
    for (size, peaks, expected) in
        [(0, 0, true), (5, 2, true), (5, 1, false), (0, 1, false), (u64::MAX, 64, false)]
    {
        let decoded: Accumulator = decode(&encode(&(size, vec![TreeHash::empty(); peaks]))).unwrap();
        assert_eq!(decoded.is_well_formed(), expected, "{size} with {peaks} peaks");
    }
}
