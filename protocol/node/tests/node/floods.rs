//! Peers that send well-formed messages without end, or messages that no honest node sends.

use std::sync::Arc;

use sheaf_consensus::{Message, Packet, SyncMessage};
use sheaf_fixtures::{group, ids, skips};
use sheaf_node_core::{Channel, Machine, RouterInput};
use sheaf_types::{Certificate, Group, Position, Round, Slot, View};

use crate::rig::{OBSERVER, Rig, at, key, settings};
use crate::summary;

impl Rig {
    /// Returns in words what the node sends and reports on getting a frame.
    fn hear_bytes(&mut self, from: u16, channel: Channel, frame: Vec<u8>) -> Vec<String> {
        self.route(RouterInput::Frame { from: key(from), channel, bytes: frame.into(), permit: None })
    }

    fn hear(&mut self, from: u16, packet: &Packet) -> Vec<String> {
        self.hear_bytes(from, Channel::of(packet), packet.encode(self.context().epoch()))
    }

    fn route(&mut self, input: RouterInput) -> Vec<String> {
        self.output.clear();
        self.mail.push_back(input.into());
        self.deliver_until(|_| false);
        summary::of(&self.output).into_iter().filter(|word| word != "report").collect()
    }

    fn decision(&self, slot: u64) -> Arc<Certificate> {
        self.network.unanimous(Position { slot: Slot(slot), view: View(1), round: Round(2) }, ids("abcd"))
    }

    fn forgery(&self, slot: u64) -> Packet {
        let signature = self.decision(slot + 1).signature;
        offer(Arc::new(Certificate { signature, ..Arc::unwrap_or_clone(self.decision(slot)) }))
    }

    /// Its frame is short, but its ⊥s would take more memory than any honest certificate.
    fn padded(&self) -> Arc<Certificate> {
        let padding = Group { vector: skips(5_000), ..group("", &[0]) };
        Arc::new(self.network.certify(sheaf_fixtures::at(1, 2), [padding]))
    }

    fn decided(&self) -> u64 {
        self.machines.consensus.status().get().decided.0
    }
}

fn offer(decision: Arc<Certificate>) -> Packet {
    Packet::Consensus(Message::Decision(decision))
}

fn status(decided: u64) -> Packet {
    Packet::Consensus(Message::Status { decided: Slot(decided) })
}

/// It answers a `Status` for slot 0 with 16 decisions and a `Status`.
fn validator_at_slot_16() -> Rig {
    let mut rig = Rig::among_four(0, settings());
    (1..=16).for_each(|slot| _ = rig.hear(1, &offer(rig.decision(slot))));
    rig
}

fn answers(words: &[String]) -> usize {
    words.iter().filter(|word| *word == "send Consensus").count() / 17
}

#[test]
fn a_flood_of_status_is_answered_at_a_bounded_rate_and_delays_no_other_peer() {
    for (flooder, most_at_once, most_in_a_second) in [(OBSERVER, 40, 140), (2, 280, 1_100)] {
        let mut rig = validator_at_slot_16();
        let at_once = answers(&(0..1_500).flat_map(|_| rig.hear(flooder, &status(0))).collect::<Vec<_>>());
        assert!((1..most_at_once).contains(&at_once), "{at_once}");
        assert_eq!(answers(&rig.hear(3, &status(0))), 1);
        rig.hear(1, &offer(rig.decision(17)));
        assert_eq!(rig.decided(), 17);

        let mut tick = |now| answers(&summary::of(&rig.machines.consensus.tick(at(now))));
        let soon: usize = (1..=100).map(|step| tick(10 * step)).sum();
        assert!((1..most_in_a_second).contains(&soon), "{soon}");
        let later: usize = (101..=1_500).map(|step| tick(10 * step)).sum();
        assert_eq!(at_once + soon + later, 1_500, "a frame was dropped, and not only delayed");
    }
}

#[test]
fn a_held_frame_sets_the_deadline_and_goes_with_its_connection_but_the_debt_stays() {
    let mut rig = validator_at_slot_16();
    let undisturbed = rig.machines.consensus.deadline();
    assert!((0..100).any(|_| rig.hear(OBSERVER, &status(0)) == ["held"]));
    assert!(rig.machines.consensus.deadline() < undisturbed);
    rig.route(RouterInput::Disconnected(key(OBSERVER)));
    assert_eq!(rig.machines.consensus.deadline(), undisturbed);
    rig.route(RouterInput::Connected(key(OBSERVER + 1)));
    assert_eq!(rig.hear(OBSERVER + 1, &status(0)), ["held"]);
}

#[test]
fn signature_checks_are_charged_for_unless_they_move_consensus_on() {
    let mut rig = Rig::among_four(OBSERVER, settings());
    rig.route(RouterInput::Connected(key(7)));
    // An observer takes a guest's decisions, and these cost five times what the guest may spend at once.
    (1..=64).for_each(|slot| _ = rig.hear(7, &offer(rig.decision(slot))));
    assert_eq!(rig.decided(), 64);

    rig.machines.consensus.limit_penalties(std::time::Duration::ZERO);
    let checked = (65..128).take_while(|slot| rig.hear(7, &rig.forgery(*slot)) != ["held"]).count();
    assert!((1..16).contains(&checked), "{checked}");
}

/// Were any of these decoded or measured, its sender would be distrusted.
#[test]
fn what_the_replica_would_ignore_is_not_decoded() {
    let mut rig = Rig::among_four(0, settings());
    let input = Packet::Consensus(Message::Input { slot: Slot(1), vector: skips(5_000) });
    let answer = Packet::Sync(SyncMessage::Decisions(vec![rig.padded(); 65]));
    for (from, packet) in
        [(OBSERVER, &input), (OBSERVER, &offer(rig.padded())), (OBSERVER, &answer), (1, &answer)]
    {
        assert_eq!(rig.hear(from, packet), ["discard unasked"]);
    }
    rig.route(RouterInput::Connected(key(1)));
    assert_eq!(rig.hear(1, &status(40)), ["send GetDecisions"]);
    assert_eq!(rig.hear(1, &answer), ["discard malformed", "distrust Malformed 2s"]);
}

#[test]
fn a_padded_message_is_an_offence_and_one_of_a_later_version_is_not() {
    let mut rig = Rig::among_four(0, settings());
    assert_eq!(
        rig.hear_bytes(1, Channel::Votes, [&[0; 8][..], &[100, 1, 2]].concat()),
        ["discard malformed"]
    );
    assert_eq!(rig.hear(1, &offer(rig.padded())), ["discard malformed", "distrust Malformed 2s"]);
}

#[test]
fn a_forger_is_not_heard_in_any_slot_until_its_penalty_ends_and_the_next_is_twice_as_long() {
    let mut rig = Rig::among_four(0, settings());
    assert_eq!(rig.hear(2, &rig.forgery(9)), ["distrust FalseCertificate 2s"]);
    rig.route(RouterInput::Disconnected(key(2)));
    rig.route(RouterInput::Connected(key(2)));
    assert_eq!(rig.hear(2, &offer(rig.decision(1))), ["discard distrusted"]);
    rig.now = at(2_000);
    rig.hear(2, &offer(rig.decision(1)));
    assert_eq!(rig.decided(), 1);
    assert!(rig.hear(2, &rig.forgery(10)).contains(&"distrust FalseCertificate 4s".into()));
}

#[test]
fn a_penalty_outlasts_the_epoch_and_does_not_pass_on_with_a_guests_number() {
    let mut rig = Rig::solo(settings());
    rig.route(RouterInput::Connected(key(1)));
    let false_checkpoint = [&[0; 8][..], &[4, 0]].concat();
    assert_eq!(
        rig.hear_bytes(1, Channel::Sync, false_checkpoint),
        ["discard malformed", "distrust Malformed 2s"]
    );
    rig.run_to_epoch(1);
    assert_eq!(rig.hear(1, &status(0)), ["discard distrusted"]);
    rig.route(RouterInput::Disconnected(key(1)));
    rig.route(RouterInput::Connected(key(2)));
    assert!(!rig.hear(2, &status(0)).contains(&"discard distrusted".into()));
}
