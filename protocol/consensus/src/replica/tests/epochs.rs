use std::sync::Arc;

use sheaf_fixtures::Network;
use sheaf_ledger::{Applied, Executed};
use sheaf_types::{AppHash, Checkpoint, CheckpointVote, Parameters, Signers, Slot, Time, ValidatorIndex};

use super::harness::{DELTA, Harness, ME};
use crate::{Action, Event, Halt, Message, Offence, Pacing, Record, Recovered, Replica};

/// It has applied slot 1, which ends the epoch.
fn at_the_end() -> (Harness, Checkpoint) {
    let mut h = Harness::new(4);
    h.last_slot = Some(Slot(1));
    h.decide(1, "----");
    let end = h.network.last_checkpoint(Slot(1), h.network.committee.opening().tree, |_| {});
    let checkpoint = Some(Executed { checkpoint: Arc::new(end.clone()), signature: None });
    h.handle(Event::Applied(Applied {
        probations: Default::default(),
        slot: Slot(1),
        last_slot: Some(Slot(1)),
        checkpoint,
    }));
    (h, end)
}

/// `signer`'s vote, made with `key`'s key.
fn vote(h: &mut Harness, signer: u16, key: u16, checkpoint: &Checkpoint) {
    let signers: Signers = [ValidatorIndex(key)].into_iter().collect();
    let signature = h.network.signed_by(checkpoint.clone(), signers).signature;
    let (slot, hash) = (checkpoint.slot, checkpoint.hash());
    h.hear(
        signer,
        Message::Checkpoint(CheckpointVote { slot, hash, signer: ValidatorIndex(signer), signature }),
    );
}

fn announce(h: &mut Harness, signers: u16, checkpoint: Checkpoint) {
    let checkpoint = Arc::new(h.network.signed_by(checkpoint, (0..signers).map(ValidatorIndex).collect()));
    h.handle(Event::Announced { from: ValidatorIndex(signers - 1), checkpoint });
}

fn has_left(h: &Harness) -> bool {
    h.actions.iter().any(|action| matches!(action, Action::EnterEpoch { .. }))
}

fn halt(h: &Harness) -> Option<&Halt> {
    h.actions.iter().find_map(|action| if let Action::Halt(cause) = action { Some(cause) } else { None })
}

#[test]
fn the_next_epoch_begins_once_a_quorum_has_signed_the_end_and_it_is_on_disk() {
    let (mut h, end) = at_the_end();
    h.is_disk_stuck = true;
    let is_stored =
        |h: &Harness| h.actions.iter().any(|a| matches!(a, Action::Persist(Record::Checkpoint(_))));
    (0..2).for_each(|peer| vote(&mut h, peer, peer, &end));
    assert!(!is_stored(&h));
    vote(&mut h, 2, 2, &end);
    assert!(is_stored(&h) && !has_left(&h));
    assert!(h.actions.iter().any(|action| matches!(action, Action::Announce { .. })));
    h.handle(Event::Persisted);
    assert!(has_left(&h));
}

#[test]
fn a_forged_vote_or_a_certificate_short_of_a_quorum_ends_no_epoch() {
    let (mut h, end) = at_the_end();
    [(0, 0), (1, 1), (2, 0)].into_iter().for_each(|(signer, key)| vote(&mut h, signer, key, &end));
    announce(&mut h, 2, end.clone());
    assert!(!has_left(&h));
    assert_eq!(h.distrusted(), [(2, Offence::BadSignature), (1, Offence::FalseCertificate)]);
    announce(&mut h, 3, end);
    assert!(has_left(&h));
}

#[test]
fn a_node_whose_result_differs_from_the_certified_one_halts_with_both_hashes() {
    let (mut h, end) = at_the_end();
    announce(&mut h, 3, Checkpoint { app_hash: AppHash(vec![0xbe, 0xef]), ..end.clone() });
    let said = halt(&h).unwrap().to_string();
    assert!(said.contains("beef") && said.contains(&end.app_hash.to_string()) && !has_left(&h), "{said}");
}

#[test]
fn nothing_is_proposed_or_delivered_past_the_last_slot() {
    let (mut h, _) = at_the_end();
    h.handle(Event::TransactionsWaiting);
    h.receive_blocks(2);
    h.decide(2, "----");
    h.wait(8 * DELTA);
    assert!(!h.has_proposed(2) && h.deliveries().iter().all(|delivery| delivery.slot == Slot(1)));
}

#[test]
fn a_feature_that_this_build_does_not_know_stops_it() {
    let network =
        Network::new(&[1; 4], Parameters { features: ["teleport".into()].into(), ..Parameters::default() });
    let mut replica =
        Replica::new(network.committee, ME, Pacing::default(), Recovered::default(), Time::default());
    let actions = replica.handle(Event::Tick, Time::default());
    assert!(matches!(&actions[..], [Action::Halt(cause)] if cause.to_string().contains("upgrade")));
}

#[test]
fn without_its_guardian_a_node_follows_and_forwards_and_then_resumes() {
    let mut h = Harness::new(4);
    h.handle(Event::GuardianAway);
    h.handle(Event::TransactionsWaiting);
    h.decide(1, "----");
    h.receive_blocks(2);
    h.wait(4 * DELTA);
    assert!(h.deliveries().len() == 1 && !h.has_proposed(2) && h.input(2, 1).is_none());
    assert!(h.actions.iter().any(|action| matches!(action, Action::Forward(_))));
    let ready = h.guardian_ready();
    h.handle(ready);
    assert!(h.has_proposed(2) && h.input(2, 1).is_some());
}
