use sheaf_ledger::Application;
use sheaf_node_core::{Database, NodeSettings};
use sheaf_types::{Epoch, Slot};

use crate::rig::{Rig, settings};

#[test]
fn an_archive_keeps_every_epoch_and_another_node_as_many_as_it_is_told_to() {
    for (retained_epochs, first_epoch) in [(None, 0), (Some(9), 0), (Some(3), 3)] {
        let mut rig = Rig::solo(NodeSettings { retained_epochs, ..settings() });
        rig.run_to_epoch(6);
        assert_eq!(rig.disk.database.first_epoch(), Epoch(first_epoch));
    }
}

#[test]
fn the_slots_that_the_application_has_not_saved_are_kept_whatever_the_setting() {
    let (mut rig, mut was_held_back) =
        (Rig::solo(NodeSettings { retained_epochs: Some(0), ..settings() }), false);
    for epoch in 1..8 {
        rig.run_to_epoch(epoch);
        assert!(rig.disk.database.check_replayable(Slot(rig.disk.app.retain_from() - 1)).is_ok());
        was_held_back |= rig.disk.database.first_epoch() < Epoch(epoch);
    }
    assert!(was_held_back && rig.disk.database.first_epoch() > Epoch(3));
}
