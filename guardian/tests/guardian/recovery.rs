use std::fs;

use serde_json::json;
use sheaf_config::write_genesis;
use sheaf_fixtures::{genesis, signers};
use sheaf_guardian::{Error, NewestEpoch, recover};
use sheaf_safety::{Idle, Recovery};
use sheaf_types::{Epoch, EpochProof, Parameters};

use crate::rig::{FORMS, Form, Rig};
use crate::{assert_fails, stub};

/// Serves `proof` two checkpoints at a time.
pub fn node(proof: EpochProof) -> String {
    stub::serve(move |call| {
        let from: usize = call.path.strip_prefix("/v1/epoch-proof?from=")?.parse().ok()?;
        let checkpoints = proof.checkpoints.iter().skip(from.saturating_sub(1)).take(2).cloned().collect();
        Some((200, json!(EpochProof { genesis: proof.genesis.clone().filter(|_| from == 0), checkpoints })))
    })
}

fn recover_from(rig: &Rig, nodes: &[&String]) -> Result<Recovery, Error> {
    recover(&rig.home, &rig.config(), &NewestEpoch::FromNodes(nodes.iter().copied().cloned().collect()))
}

#[test]
fn a_lost_record_stops_the_start_and_recovery_sits_out_until_a_new_epoch() {
    for mut rig in FORMS.map(Rig::new) {
        let lagging = node(rig.proof.clone());
        (1..=5).for_each(|slot| rig.end_epoch(slot, slot, |_| {}));
        let current = node(rig.proof.clone());
        assert_fails(recover_from(&rig, &[&current]), "another guardian is using");
        rig.stop();
        fs::remove_file(rig.home.guardian_dir().join("safety.dat")).unwrap();
        assert_fails(rig.start(), "sheaf guardian recover");

        let recovery = recover_from(&rig, &[&lagging, &current, &lagging]).unwrap();
        assert_eq!(recovery.epoch, Epoch(5));
        // The second had opened already, and none of the nodes knew.
        for (slot, time_ms) in [(6, recovery.time_ms), (7, recovery.time_ms + 1)] {
            rig.restart();
            rig.refuses(|rig| rig.proposal(9, 'a'), Idle::Recovering(recovery));
            rig.end_epoch(slot, time_ms, |_| {});
        }
        rig.catch_up();
        rig.signs(|rig| rig.proposal(9, 'a'));
    }
}

#[test]
fn a_damaged_record_is_kept_aside_and_recovered_offline() {
    let mut rig = Rig::stopped(Form::Internal, |_| {});
    fs::write(rig.home.guardian_dir().join("safety.dat"), "sheaf").unwrap();
    assert_fails(rig.start(), "it is truncated");
    let recovery = recover(&rig.home, &rig.config(), &NewestEpoch::Given(Epoch(1))).unwrap();
    assert_eq!(fs::read(rig.home.guardian_dir().join("safety.dat.damaged")).unwrap(), b"sheaf");
    rig.end_epoch(1, u64::MAX, |_| {});
    assert_eq!(rig.restart().idle, Some(Idle::Recovering(recovery)));
}

#[test]
fn a_node_that_fails_or_lies_or_another_genesis_leaves_the_record_alone() {
    let mut rig = Rig::new(Form::Internal);
    rig.stop();
    let (honest, mut forged) = (node(rig.proof.clone()), rig.proof.clone());
    let end = rig.network.last_checkpoint(sheaf_fixtures::SLOT, rig.network.committee.opening().tree, |_| {});
    forged.checkpoints.push(rig.network.signed_by(end, signers(&[1])));
    let cases = [
        (node(forged), "proof is invalid"),
        (stub::serve(|_| Some((500, json!({})))), "500"),
        (stub::serve(|_| Some((200, json!(7)))), "unexpected answer"),
        (stub::serve(|_| None), "cannot learn the newest epoch"),
    ];
    for (other, expected) in cases {
        assert_fails(recover_from(&rig, &[&honest, &other]), expected);
    }
    write_genesis(&rig.home.genesis_path(), &genesis(&[1], Parameters::default())).unwrap();
    assert_fails(recover(&rig.home, &rig.config(), &NewestEpoch::Given(Epoch(0))), "check genesis.json");
    assert_eq!(rig.restart().idle, None);
}
