use sheaf_fixtures::assert_encoding;
use sheaf_types::{Change, Epoch};

use crate::node::Node;
use crate::orders::add;

#[test]
fn stored_records_keep_their_encodings() {
    let mut node = Node::new(&[1]);
    node.slot(7, "uvwxyz");
    assert_encoding(&node.append(0, 9, "aba").segment, "661919223e704842");
    assert_encoding(&node.close(), "37970c6e44dc8302");
    node.pass([add(1, 0), Change::EndEpoch]);
    assert_encoding(&node.close_with("-"), "6807758e0a81f2b9");
    node.slot(10, "c");
    node.slot(11, "d");
    assert_encoding(&node.disk.carries[&Epoch(1)], "2d4610487cee40bb");
}

/// Nodes that differ in a digest, a weight or a draw cannot certify an epoch's end together.
#[test]
fn one_history_keeps_its_handover() {
    let mut node = Node::new(&[5, 1, 2, 3, 4]);
    node.slot(7, "abc");
    node.finish_epoch();
    assert_encoding(&node.handover, "700fe36251bcaceb");
}
