use sheaf_fixtures::assert_encoding;
use sheaf_types::{Change, Epoch};

use crate::node::Node;
use crate::orders::add;

#[test]
fn stored_records_keep_their_encodings() {
    let mut node = Node::new(&[1]);
    node.slot(7, "uvwxyz");
    assert_encoding(&node.append(0, 9, "aba").segment, "X1");
    assert_encoding(&node.close(), "X2");
    node.pass([add(1, 0), Change::EndEpoch]);
    assert_encoding(&node.close_with("-"), "X3");
    node.slot(10, "c");
    node.slot(11, "d");
    assert_encoding(&node.disk.carries[&Epoch(1)], "X4");
}

/// Nodes that differ in a digest, a weight or a draw cannot certify an epoch's end together.
#[test]
fn one_history_keeps_its_handover() {
    let mut node = Node::new(&[5, 1, 2, 3, 4]);
    node.slot(7, "abc");
    node.finish_epoch();
    assert_encoding(&node.handover, "X5");
}
