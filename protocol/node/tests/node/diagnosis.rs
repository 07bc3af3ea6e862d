use std::collections::BTreeSet;
use std::time::Duration;

use sheaf_consensus::{ReplicaStatus, RestoreProgress, SlotTiming};
use sheaf_fixtures::Network;
use sheaf_node_core::diagnosis::{ApplicationWait, Contact, Milestones, Problem, Seconds, Vitals};
use sheaf_node_core::{Effect, GuardianStatus, Report};
use sheaf_types::{Epoch, Parameters, Signers, Slot, Time, ValidatorIndex};

use crate::rig::{Rig, settings};

const NOW: Time = Time(Duration::from_secs(100));
const LONG: Duration = Duration::from_secs(60);
const LONG_AGO: Time = Time(Duration::from_secs(40));

/// Validator v0 of four, which has just applied a slot.
fn healthy() -> Vitals {
    Vitals {
        now: NOW,
        committee: Network::new(&[1; 4], Parameters::default()).committee,
        me: ValidatorIndex(0),
        idle_interval: Duration::from_secs(1),
        applied: Slot(7),
        replica: ReplicaStatus { decided: Slot(7), can_sign: true, ..ReplicaStatus::default() },
        restore: RestoreProgress { is_anchored: true, ..RestoreProgress::default() },
        awaits_snapshot: false,
        milestones: Milestones {
            applied_at: Some(NOW),
            certified_at: NOW,
            own_block_at: NOW,
            ledger_time: (1, NOW),
            ..Milestones::default()
        },
        contacts: (0..4).map(|peer| Contact { is_connected: peer != 0, refusal: None }).collect(),
        deferred: Vec::new(),
        has_guests: false,
        busy: vec![("consensus", Duration::from_millis(100))],
        application: None,
        oldest_transaction_at: Some(NOW),
    }
}

fn stalled(vitals: &mut Vitals) -> &mut Vitals {
    vitals.milestones.applied_at = Some(LONG_AGO);
    vitals
}

fn cut_off(vitals: &mut Vitals, peers: usize) {
    vitals.contacts.iter_mut().rev().take(peers).for_each(|contact| contact.is_connected = false);
}

fn waiting_for_commit(cause: Option<&str>) -> Option<ApplicationWait> {
    let (application, cause) = ("at tcp://app".to_owned(), cause.map(str::to_owned));
    Some(ApplicationWait { application, call: "Commit", lasted: LONG, cause })
}

fn first_two() -> Option<(Slot, Signers)> {
    Some((Slot(8), [0, 1].map(ValidatorIndex).into_iter().collect()))
}

/// Has v3 add 300 ms to slots of 50, in each of the last few seconds.
fn slow_for(vitals: &mut Vitals, seconds: u64) {
    let waits = vec![(ValidatorIndex(3), Duration::from_millis(300))];
    let timing = SlotTiming { total: Duration::from_millis(350), waits };
    for second in 101 - seconds..=100 {
        vitals.milestones.waits.record(&timing, &vitals.committee, Time(Duration::from_secs(second)));
    }
}

type Trouble = fn(&mut Vitals);

/// Every state in which a running node waits, with its code and some words of its message.
const WAITS: &[(&str, &str, Trouble)] = &[
    ("starting", "nothing since", |v| (v.now, v.milestones.applied_at) = (Time::default(), None)),
    ("disk_stalled", "db/", |v| {
        (v.busy, v.application) = (vec![("storage", LONG)], waiting_for_commit(None))
    }),
    ("application_stalled", "tcp://app has not answered Commit", |v| {
        (v.busy, v.application) = (vec![("executor", LONG)], waiting_for_commit(None))
    }),
    ("application_away", "refused", |v| v.application = waiting_for_commit(Some("connection refused"))),
    ("guardian_stalled", "60.0 s", |v| v.busy.push(("guardian", LONG))),
    ("thread_stalled", "shreds", |v| v.busy.push(("shreds", LONG))),
    ("restoring", "2 of the 5", |v| v.restore.download = Some((Epoch(1), 2, 5))),
    ("stranded", "epoch 3", |v| v.milestones.stranded = Some(Epoch(3))),
    ("no_peers", "v0 (stake 1), v1", |v| {
        v.me = ValidatorIndex(4);
        cut_off(stalled(v), 4)
    }),
    ("no_quorum", "1 more is needed from v2 (stake 1), v3 (stake 1)", |v| cut_off(stalled(v), 2)),
    ("no_quorum", "v3 (stake 1; refused: another genesis)", |v| {
        v.contacts[3].refusal = Some("another genesis".into());
        cut_off(stalled(v), 2)
    }),
    ("no_quorum", "have voted hold 2 stake", |v| stalled(v).milestones.participation.votes = first_two()),
    ("awaiting_snapshot", "state_sync", |v| stalled(v).awaits_snapshot = true),
    ("waypoint_not_reached", "node.toml", |v| v.restore.is_anchored = false),
    ("blocks_missing", "3 decided", |v| {
        (stalled(v).replica.decided, v.replica.blocks_awaiting_repair) = (Slot(9), 3)
    }),
    ("catching_up", "slot 7 of at least 90", |v| {
        (v.replica.is_syncing, v.replica.network_slot) = (true, Slot(90))
    }),
    ("not_signing", "it is away", |v| {
        let report = Report::Guardian(GuardianStatus::NotSigning("it is away".into()));
        v.milestones.note(&report, v.idle_interval, NOW)
    }),
    ("not_signing", "refuses: too late", |v| {
        (v.milestones.refusal, v.milestones.own_block_at) = (Some(("too late".into(), NOW)), LONG_AGO)
    }),
    ("not_certifying", "from v2", |v| stalled(v).milestones.participation.checkpoint = first_two()),
    ("not_certifying", "from v2", |v| {
        (v.milestones.certified_at, v.milestones.participation.checkpoint) = (LONG_AGO, first_two())
    }),
    ("not_certifying", "60.0 s", |v| v.milestones.certified_at = LONG_AGO),
    ("ledger_time_stalled", "clocks", |v| v.milestones.ledger_time = (1, LONG_AGO)),
    ("not_committing", "60.0 s", |v| _ = stalled(v)),
    ("blocks_omitted", "uplink", |v| v.milestones.own_block_at = LONG_AGO),
    ("transactions_waiting", "60.0 s", |v| v.oldest_transaction_at = Some(LONG_AGO)),
    ("slow_validator", "v3 keeps each slot waiting 300 ms", |v| slow_for(v, 5)),
];

fn diagnose(trouble: Trouble) -> Option<Problem> {
    let mut vitals = healthy();
    trouble(&mut vitals);
    vitals.diagnose()
}

#[test]
fn every_state_in_which_a_node_waits_has_its_diagnosis() {
    let mut codes = BTreeSet::new();
    for (code, words, trouble) in WAITS {
        let problem = diagnose(*trouble).unwrap_or_else(|| panic!("{code} goes unnoticed"));
        assert!(problem.code() == *code && problem.to_string().contains(words), "{code}: {problem}");
        codes.insert(*code);
    }
    // The process knows these by itself, and the cluster tests meet each.
    let of_the_process = [
        Problem::Starting { doing: "opening".into(), since: Seconds(LONG) },
        Problem::Draining { bytes: 1 },
        Problem::StopSlotReached(Slot(1)),
        Problem::DuplicateIdentity { name: "v0".into() },
    ];
    codes.extend(of_the_process.iter().map(Problem::code));
    assert_eq!(codes, BTreeSet::from(Problem::CODES));
}

#[test]
fn the_manual_explains_every_code() {
    let manual = include_str!("../../../../docs/operations.md");
    let missing: Vec<_> =
        Problem::CODES.iter().filter(|code| !manual.contains(&format!("| `{code}`"))).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

#[test]
fn what_a_healthy_node_meets_is_no_problem() {
    let harmless: [Trouble; 8] = [
        |_| {},
        |v| cut_off(v, 1),
        |v| cut_off(v, 2),
        |v| slow_for(v, 2),
        |v| {
            slow_for(v, 5);
            v.deferred.push("v3".into());
        },
        |v| v.milestones.refusal = Some(("signed by the other node".into(), NOW)),
        |v| (v.me, v.milestones.own_block_at) = (ValidatorIndex(4), LONG_AGO),
        |v| v.milestones = Milestones { applied_at: Some(NOW), steady_since: NOW, ..Milestones::default() },
    ];
    assert_eq!(harmless.map(diagnose), [const { None }; 8]);
}

#[test]
fn a_running_nodes_own_reports_keep_it_healthy_and_their_absence_does_not() {
    let (mut rig, mut milestones) = (Rig::solo(settings()), Milestones::default());
    let idle_interval = settings().pacing.idle_interval;
    for _ in 0..600 {
        rig.advance();
        for effect in rig.output.drain(..) {
            let Effect::Report(report) = effect else { continue };
            milestones.note(&report, idle_interval, rig.now.time);
        }
    }
    let (committee, oldest_transaction_at) = (rig.context().committee.clone(), None);
    let vitals = Vitals { now: rig.now.time, committee, milestones, oldest_transaction_at, ..healthy() };
    assert_eq!(vitals.diagnose(), None);
    let later = Vitals { now: vitals.now + LONG, ..vitals };
    assert_eq!(later.diagnose().map(|problem| problem.code()), Some("not_committing"));
}

/// A standby whose application hangs sees no new block of its validator's, and must not take that for silence.
#[test]
fn a_node_that_leaves_a_decided_slot_unapplied_is_behind_and_one_whose_network_has_halted_is_not() {
    let mut vitals = healthy();
    vitals.replica.decided = Slot(8);
    assert!(!vitals.is_behind());
    assert!(stalled(&mut vitals).is_behind());
    vitals.applied = Slot(8);
    assert!(!vitals.is_behind());
}
