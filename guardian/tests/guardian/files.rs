//! The files in `guardian/`, damaged under a running guardian and under a stopped one.

use std::fs;
use std::path::{Path, PathBuf};

use sheaf_safety::{Refusal, Request};
use sheaf_types::Slot;

use crate::rig::{FORMS, Form, Rig};
use crate::{assert_fails, wait_until};

/// It is given the record's path, and the record as it was before the last signature.
type Damage = fn(&Path, &[u8]) -> std::io::Result<()>;

fn record_of(rig: &Rig) -> PathBuf {
    rig.home.guardian_dir().join("safety.dat")
}

/// Returns a guardian that has signed a block for slot 1, and then had its record damaged.
fn damaged(form: Form, damage: Damage) -> Rig {
    let mut rig = Rig::new(form);
    let older = fs::read(record_of(&rig)).expect("a record");
    rig.signs(|rig| rig.proposal(1, 'a'));
    damage(&record_of(&rig), &older).expect("a writable home");
    rig
}

#[track_caller]
fn assert_stops(rig: &mut Rig, request: Request, expected: &str) {
    let error = rig.link().call(std::slice::from_ref(&request)).expect_err("a signature left");
    assert_eq!(error.is_fatal(), rig.form == Form::Internal, "{error}");
    assert!(error.to_string().contains("safety.dat") && error.to_string().contains(expected), "{error}");
    assert!(rig.link().call(&[request]).is_err());
}

#[test]
fn a_record_that_vanishes_under_a_running_guardian_stops_it_and_its_next_start() {
    let cases: [Damage; 3] = [
        |record, _| fs::remove_file(record),
        |record, _| fs::rename(record, record.with_extension("moved")),
        |record, _| fs::remove_dir_all(record.parent().unwrap()),
    ];
    for (form, damage) in FORMS.into_iter().flat_map(|form| cases.map(|damage| (form, damage))) {
        let mut rig = damaged(form, damage);
        let request = rig.proposal(2, 'a');
        assert_stops(&mut rig, request, "does not exist");
        assert_fails(rig.start(), "does not exist");
    }
}

#[test]
fn a_record_that_is_changed_under_a_running_guardian_stops_it_and_is_put_right() {
    let cases: [(&str, Damage); 5] = [
        ("overwritten", |record, older| fs::write(record, older)),
        ("overwritten", |record, _| fs::write(record, "")),
        ("overwritten", |record, _| {
            let mut bytes = fs::read(record)?;
            *bytes.last_mut().unwrap() ^= 1;
            fs::write(record, bytes)
        }),
        ("replaced", |record, older| fs::remove_file(record).and_then(|()| fs::write(record, older))),
        ("replaced", |record, older| {
            let (dir, aside) = (record.parent().unwrap(), record.parent().unwrap().with_extension("aside"));
            fs::rename(dir, &aside).and_then(|()| fs::create_dir(dir))?;
            fs::copy(aside.join("keys.json"), dir.join("keys.json")).and_then(|_| fs::write(record, older))
        }),
    ];
    // Slot 1 repeats a signature, which needs no save.
    for ((expected, damage), slot) in cases.into_iter().flat_map(|case| [(case, 1), (case, 2)]) {
        let mut rig = damaged(Form::Internal, damage);
        let request = rig.proposal(slot, 'a');
        assert_stops(&mut rig, request, expected);
        assert!(record_of(&rig).with_added_extension("damaged").exists());
        rig.restart();
        rig.refuses(|rig| rig.proposal(1, 'b'), Refusal::ConflictingProposal(Slot(1)));
    }
}

#[test]
fn a_newer_record_from_elsewhere_is_not_covered_up() {
    let mut other = Rig::new(Form::Internal);
    (1..=5).for_each(|slot| drop(other.signs(|rig| rig.proposal(slot, 'b'))));
    let mut rig = Rig::new(Form::Internal);
    fs::copy(record_of(&other), record_of(&rig)).unwrap();
    assert_stops(&mut rig, Request::ConsensusState, "newer than this guardian's own");
    assert_fails(rig.start(), "sheaf guardian recover");
}

#[test]
fn a_separate_guardian_that_nobody_asks_still_finds_the_damage() {
    let rig = damaged(Form::Unix, |record, older| fs::write(record, older));
    let server = rig.server.as_ref().unwrap();
    wait_until("it stops", || server.failure().is_some_and(|why| why.to_string().contains("overwritten")));
}

#[test]
fn a_stopped_guardian_names_whichever_file_is_missing_damaged_or_unusable() {
    let cases: [fn(&Path) -> std::io::Result<()>; 4] = [
        |path| fs::remove_file(path),
        |path| fs::write(path, ""),
        |path| fs::write(path, &fs::read(path)?[..20]),
        |path| fs::remove_file(path).and_then(|()| fs::create_dir(path)),
    ];
    for file in ["safety.dat", "keys.json", "link.json"] {
        for damage in cases {
            let mut rig = Rig::stopped(Form::Tls, |_| {});
            damage(&rig.home.guardian_dir().join(file)).unwrap();
            assert_fails(rig.start(), file);
        }
    }
}
