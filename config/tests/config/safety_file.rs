use std::fs;
use std::path::PathBuf;

use sheaf_config::SafetyFile;
use sheaf_fixtures::{Network, at, id, ids, keys};
use sheaf_safety::{Guardian, SafetyData};
use sheaf_types::{Basis, Parameters, Position, SignRequest, Slot, ValidatorIndex};
use tempfile::TempDir;

use crate::{assert_fails, init};

const SECTOR: usize = 512;

struct Record {
    dir: PathBuf,
    _parent: TempDir,
}

impl Record {
    fn new() -> Self {
        let parent = TempDir::new().expect("a temporary directory");
        Self { dir: init(parent.path(), "alice").0.guardian_dir(), _parent: parent }
    }

    /// Signs a block for each slot, with one save.
    fn sign(&self, slots: std::ops::RangeInclusive<u64>) {
        let (mut file, data) = SafetyFile::open(&self.dir).expect("it opens");
        let network = Network::new(&[1], Parameters { pipeline_depth: 256, ..Parameters::default() });
        let mut guardian =
            Guardian::new(network.committee, ValidatorIndex(0), Box::new(keys(0)), data).expect("it starts");
        let held = slots.map(|slot| guardian.sign_proposal(Slot(slot), &[id('a')]).expect("it signs")).last();
        guardian.release(held.expect("a slot"), &mut file).expect("it saves");
    }

    fn load(&self) -> SafetyData {
        SafetyFile::open(&self.dir).expect("it opens").1
    }

    fn bytes(&self) -> Vec<u8> {
        fs::read(self.dir.join("safety.dat")).expect("it is there")
    }

    fn replace(&self, bytes: &[u8]) {
        fs::write(self.dir.join("safety.dat"), bytes).expect("it is writable");
    }
}

#[test]
fn each_save_is_what_opens_next_even_when_the_file_must_grow() {
    let record = Record::new();
    assert_eq!(record.load(), SafetyData::for_new_keys());
    let (mut file, _) = SafetyFile::open(&record.dir).unwrap();
    let first_size = record.bytes().len();
    let network = Network::new(&[1; 4], Parameters { pipeline_depth: 256, ..Parameters::default() });
    let mut guardian = Guardian::new(
        network.committee.clone(),
        ValidatorIndex(0),
        Box::new(keys(0)),
        SafetyData::for_new_keys(),
    )
    .unwrap();
    for slot in 1..=100 {
        let position = Position { slot: Slot(slot), ..at(1, 1) };
        let basis = Basis::Input(ids("abcd"));
        let held = guardian.sign(SignRequest::Vote { position, basis, ticket: None }).unwrap();
        guardian.release(held, &mut file).unwrap();
    }
    drop(file);
    assert!(record.bytes().len() > first_size);

    let (mut file, data) = SafetyFile::open(&record.dir).unwrap();
    let mut reopened = Guardian::new(network.committee, ValidatorIndex(0), Box::new(keys(0)), data).unwrap();
    assert_eq!(reopened.release(reopened.signed_before(), &mut file).unwrap().messages.len(), 100);
}

#[test]
fn a_save_that_lost_power_after_any_one_sector_leaves_the_save_before() {
    let record = Record::new();
    record.sign(1..=40);
    let (before, old) = (record.load(), record.bytes());
    record.sign(41..=80);
    let new = record.bytes();
    assert_ne!(record.load(), before);

    let changed: Vec<_> = (0..new.len())
        .step_by(SECTOR)
        .map(|at| at..at + SECTOR)
        .filter(|sector| old[sector.clone()] != new[sector.clone()])
        .collect();
    assert!(changed.len() > 2);
    for sector in changed {
        for (base, patch) in [(&old, &new), (&new, &old)] {
            let mut torn = base.clone();
            torn[sector.clone()].copy_from_slice(&patch[sector.clone()]);
            record.replace(&torn);
            assert_eq!(record.load(), before);
        }
    }
}

#[test]
fn a_flipped_bit_is_refused_and_never_taken_for_a_torn_save() {
    let record = Record::new();
    record.sign(1..=40);
    record.sign(41..=80);
    let sound = record.bytes();
    for at in (4096..sound.len()).step_by(397) {
        let mut corrupt = sound.clone();
        corrupt[at] ^= 1;
        record.replace(&corrupt);
        assert_fails(SafetyFile::open(&record.dir), "corrupt");
    }
}

#[test]
fn a_truncated_foreign_future_or_missing_file_is_refused_by_name() {
    let record = Record::new();
    let sound = record.bytes();
    for length in [0, 20, 4096, sound.len() / 2, sound.len() - 1] {
        record.replace(&sound[..length]);
        assert_fails(SafetyFile::open(&record.dir), "truncated");
    }
    record.replace(&vec![0; sound.len()]);
    assert_fails(SafetyFile::open(&record.dir), "not a guardian's record");
    record.replace(&[&sound[..12], &[2], &sound[13..]].concat());
    assert_fails(SafetyFile::open(&record.dir), "version 2");
    fs::remove_file(record.dir.join("safety.dat")).unwrap();
    assert_fails(SafetyFile::open(&record.dir), "never recreated");
}

#[test]
fn two_guardians_cannot_open_one_record() {
    let record = Record::new();
    let first = SafetyFile::open(&record.dir).unwrap();
    assert_fails(SafetyFile::open(&record.dir), "another node is running");
    drop(first);
    record.load();
}
