use sheaf_ledger::{History, STORED_LEVEL};
use sheaf_types::{Accumulator, ExtensionProof, InclusionProof, Subtree, TreeHead};

use crate::disk::Disk;
use crate::node::Node;

const SIZE: u64 = 700;

fn long_log() -> (Disk, TreeHead) {
    let mut node = Node::new(&[1]);
    node.append_bytes(0, 1, &Vec::from_iter((0..SIZE).map(|index| index.to_le_bytes().into())));
    let tree = node.close().tree();
    (node.disk, tree)
}

#[test]
fn only_large_subtrees_are_stored() {
    let stored: Vec<_> = long_log().0.subtrees.keys().map(|subtree| (subtree.first, subtree.level)).collect();
    assert_eq!(stored, [(0, STORED_LEVEL), (0, STORED_LEVEL + 1), (256, STORED_LEVEL)]);
}

#[test]
fn a_node_whose_ids_start_late_proves_all_that_follows_them() {
    let (whole, tree) = long_log();
    for first_id in [0, 1, 77, 256, 301, 512, 699] {
        let mut disk = whole.clone();
        disk.prune_ids(first_id);
        let hash_of = |subtree| disk.subtree(subtree);
        for index in [first_id, first_id.midpoint(SIZE), SIZE - 1] {
            let inclusion = InclusionProof::new(index, SIZE, hash_of).unwrap();
            assert!(inclusion.proves(&whole.ids[&index], index, tree), "{first_id}, {index}");
            let old = TreeHead { size: index, root: Accumulator::at(index, hash_of).unwrap().root() };
            assert!(
                ExtensionProof::new(index, SIZE, hash_of).unwrap().proves(old, tree),
                "{first_id}, {index}"
            );
        }
    }
}

#[test]
fn a_subtree_that_is_neither_stored_nor_made_of_known_ids_is_an_error() {
    let (mut disk, _) = long_log();
    disk.prune_ids(77);
    disk.subtrees.remove(&Subtree { first: 256, level: 8 });
    for (first, level) in [(0, 0), (64, 2), (256, 8)] {
        assert!(disk.subtree(Subtree { first, level }).is_err(), "{first}, {level}");
    }
}
