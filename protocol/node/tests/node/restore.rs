use std::io::Read;
use std::sync::Arc;

use sheaf_consensus::{CHUNK_BYTES, Manifest, Packet, SyncMessage};
use sheaf_ledger::Application;
use sheaf_node_core::{
    Database, Effect, FetcherInput, Machine, NetworkCommand, NodeSettings, Report, Restorable, RouterInput,
    Staging, StagingTask,
};
use sheaf_types::Epoch;

use crate::rig::{OBSERVER, Rig, at, blank_disk, key, settings, solo_genesis};

/// Passes on what `from`, which is node `number`, has said about snapshots. Says whether it has staged one.
fn relay(from: &mut Rig, number: u16, to: &mut Rig) -> bool {
    let mut is_staged = false;
    for effect in from.output.drain(..) {
        match effect {
            Effect::Network(NetworkCommand::Restore { message, .. }) => to.receive(number, message.encode()),
            Effect::Report(Report::SnapshotStaged) => is_staged = true,
            _ => {}
        }
    }
    is_staged
}

fn validator_in_epoch_3() -> Rig {
    let mut validator = Rig::solo(settings());
    validator.machines.router.handle(RouterInput::Connected(key(OBSERVER)), at(0));
    validator.run_to_epoch(3);
    validator
}

/// Returns a new observer that has been told that epoch 0 is over, and whether it soon staged a snapshot.
fn follow(validator: &mut Rig, max_replayed_epochs: Option<u64>) -> (Rig, bool) {
    let mut observer =
        Rig::new(&solo_genesis(), OBSERVER, NodeSettings { max_replayed_epochs, ..settings() });
    observer.mail.push_back(RouterInput::Connected(key(0)).into());
    let end = validator.disk.database.expect_epoch_end(Epoch(0)).expect("the epoch is over");
    observer.receive(0, Packet::Sync(SyncMessage::Checkpoint(end)).encode(Epoch(0)));
    let is_staged = (0..100).any(|_| {
        observer.advance();
        let is_staged = relay(&mut observer, OBSERVER, validator);
        validator.deliver_until(|_| false);
        relay(validator, 0, &mut observer);
        is_staged
    });
    (observer, is_staged)
}

#[test]
fn only_a_node_that_is_further_behind_than_it_would_replay_fetches_a_snapshot() {
    let mut validator = validator_in_epoch_3();
    assert_eq!([None, Some(3), Some(2)].map(|most| follow(&mut validator, most).1), [false, false, true]);
}

#[test]
fn an_import_survives_a_power_cut_at_each_of_its_writes() {
    let mut validator = validator_in_epoch_3();
    let opened_by = validator.disk.database.expect_epoch_end(Epoch(2)).unwrap();
    let uncut = (0..).find(|writes| {
        let (mut observer, _) = follow(&mut validator, Some(0));
        let (disk, staging) = (&observer.disk, Staging(observer.disk.staging.clone()));
        disk.fuse.set(Some(*writes));
        let is_uncut = staging.import(disk.database.as_ref(), &disk.app).is_ok();
        disk.fuse.set(None);
        disk.lose_power(&mut fastrand::Rng::with_seed(0));
        staging.import(disk.database.as_ref(), &disk.app).unwrap();
        assert!(!staging.is_waiting() && !disk.database.is_importing().unwrap());
        observer.restart(settings()).unwrap();
        assert_eq!(observer.context().committee.opening(), validator.context().committee.opening());
        assert_eq!(observer.disk.app.hash().unwrap(), opened_by.checkpoint.app_hash.0);
        is_uncut
    });
    assert!(uncut > Some(6), "{uncut:?}");
}

#[test]
fn a_staged_snapshot_with_one_wrong_byte_is_false() {
    let (observer, _) = follow(&mut validator_in_epoch_3(), Some(0));
    let staging = Staging(observer.disk.staging.clone());
    let verify = || match staging.perform(StagingTask::Verify(Epoch(3)), Some(&observer.disk.app)) {
        Ok(Some(FetcherInput::Verified(_, verdict))) => verdict,
        _ => panic!("there is no verdict"),
    };
    assert_eq!(verify(), Ok(()));
    staging.0.write_at("body", CHUNK_BYTES as u64, &[1]).unwrap();
    assert!(verify().is_err());
}

#[test]
fn a_download_resumes_with_the_chunks_that_match_and_sheds_a_longer_one() {
    let staging = Staging(blank_disk(&solo_genesis()).staging);
    let begin = |chunks: &[Vec<u8>]| {
        let chunks = chunks.iter().map(|chunk| Manifest::hash_chunk(chunk)).collect();
        match staging.perform(StagingTask::Begin(Arc::new(Manifest { epoch: Epoch(3), chunks })), None) {
            Ok(Some(FetcherInput::Found { chunks, .. })) => chunks,
            _ => panic!("it did not begin"),
        }
    };
    let keep = |index, chunk: &[u8]| {
        assert!(staging.perform(StagingTask::KeepChunk { index, bytes: chunk.to_vec().into() }, None).is_ok())
    };
    let long = [vec![1; CHUNK_BYTES], vec![2; CHUNK_BYTES], vec![3; CHUNK_BYTES], vec![4; 9]];
    assert!(begin(&long).is_empty());
    [3, 0, 2].into_iter().for_each(|index| keep(index, &long[index as usize]));
    assert_eq!((staging.epoch(), begin(&long)), (Some(Epoch(3)), vec![0, 2, 3]));

    let (short, mut body) = ([long[0].clone(), vec![5; 7]], Vec::new());
    assert_eq!(begin(&short), [0]);
    keep(1, &short[1]);
    staging.0.open("body").unwrap().read_to_end(&mut body).unwrap();
    assert!(body == short.concat());
}
