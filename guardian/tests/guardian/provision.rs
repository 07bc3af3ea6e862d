//! A new guardian that is given its waypoint.

use sheaf_client::Client;
use sheaf_config::write_genesis;
use sheaf_fixtures::genesis;
use sheaf_guardian::{Error, provision};
use sheaf_safety::{ConsensusState, Refusal, Request};
use sheaf_types::{Epoch, EpochProof, Parameters, Slot, Waypoint};

use crate::assert_fails;
use crate::recovery::node;
use crate::rig::{FORMS, Form, Rig};

fn bind(rig: &Rig, waypoint: Waypoint, node: Option<&str>) -> Result<ConsensusState, Error> {
    provision(&rig.home, &rig.config(), waypoint, node.map(|url| Client::new(url).expect("a URL")).as_ref())
}

fn waypoint_of(rig: &Rig) -> Waypoint {
    rig.network.committee.opening().waypoint()
}

#[test]
fn a_provisioned_guardian_refuses_the_first_genesis_shown_unless_it_is_its_own() {
    let other = genesis(&[1], Parameters::default());
    for mut rig in FORMS.map(|form| Rig::stopped(form, |_| {})) {
        assert_fails(bind(&rig, other.waypoint(), None), "get the file again");
        bind(&rig, waypoint_of(&rig), None).unwrap();
        rig.start().unwrap();
        let proof = Box::new(EpochProof { genesis: Some(other.clone()), checkpoints: Vec::new() });
        let answer = rig.ask(Request::Initialize { proof, name: "v0".into() });
        assert!(matches!(answer, Err(Refusal::WrongChain { .. })), "{answer:?}");
        rig.catch_up();
        rig.signs(|rig| rig.proposal(1, 'a'));
    }
}

#[test]
fn provisioning_again_forgets_no_signature_and_changes_no_network() {
    let mut rig = Rig::new(Form::Internal);
    rig.signs(|rig| rig.proposal(1, 'a'));
    assert_fails(bind(&rig, waypoint_of(&rig), None), "another guardian is using");
    rig.stop();
    assert_eq!(bind(&rig, waypoint_of(&rig), None).unwrap().last_proposal(), Slot(1));
    let other = genesis(&[1], Parameters::default());
    write_genesis(&rig.home.genesis_path(), &other).unwrap();
    assert_fails(bind(&rig, other.waypoint(), None), "already follows the network");
    assert_eq!(rig.restart().last_proposal(), Slot(1));
}

#[test]
fn a_later_waypoint_is_reached_through_a_node_and_not_passed() {
    let mut rig = Rig::stopped(Form::Internal, |_| {});
    let lagging = node(rig.proof.clone());
    (1..=4).for_each(|slot| rig.end_epoch(slot, slot, |_| {}));
    let waypoint = waypoint_of(&rig);
    (5..=6).for_each(|slot| rig.end_epoch(slot, slot, |_| {}));
    assert_fails(bind(&rig, waypoint, None), "add --node");
    assert_fails(bind(&rig, waypoint, Some(&lagging)), "do not pass through");
    let state = bind(&rig, waypoint, Some(&node(rig.proof.clone()))).unwrap();
    assert_eq!((state.epoch, state.waypoint), (Epoch(4), Some(waypoint)));
    rig.restart();
    rig.signs(|rig| rig.proposal(7, 'a'));
}
