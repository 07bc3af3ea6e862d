use sheaf_ledger::Application;
use sheaf_node_core::NodeSettings;
use sheaf_types::{Digest, Waypoint};

use crate::rig::{Rig, blank_disk, settings, solo_genesis};

#[test]
fn an_application_that_lost_its_last_slots_is_replayed_to_the_same_state_and_the_node_goes_on() {
    let mut rig = Rig::solo(settings());
    rig.run_to_epoch(2);
    let before = rig.disk.app.hash().unwrap();
    rig.disk.app = blank_disk(&solo_genesis()).app;
    rig.restart(settings()).unwrap();
    assert_eq!(rig.disk.app.hash().unwrap(), before);
    rig.run_to_epoch(3);
}

#[test]
fn a_node_does_not_start_if_its_application_needs_slots_that_are_pruned() {
    let mut rig = Rig::solo(NodeSettings { retained_epochs: Some(1), ..settings() });
    rig.run_to_epoch(4);
    rig.disk.app = blank_disk(&solo_genesis()).app;
    assert!(rig.restart(settings()).unwrap_err().to_string().contains("the application's slot 0"));
}

#[test]
fn a_node_starts_past_a_waypoint_only_if_its_history_passed_through_it() {
    let mut rig = Rig::solo(settings());
    rig.run_to_epoch(1);
    let passed = rig.context().committee.opening().waypoint();
    rig.run_to_epoch(3);
    let mut start = |waypoint| rig.restart(NodeSettings { waypoint: Some(waypoint), ..settings() });
    assert!(start(passed).is_ok());
    let refusal = start(Waypoint { hash: Digest([1; 32]), ..passed }).unwrap_err().to_string();
    assert!(refusal.contains("without passing through the waypoint"), "{refusal}");
}
