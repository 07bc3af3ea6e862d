use sheaf_storage::{AppState, StoreError};
use sheaf_types::Epoch;

use crate::chain::{Chain, brief};

/// Each word is an epoch, and each pair of its letters a key and a value, set in a slot of their own.
fn state_after(chain: &Chain, epochs: &str) -> AppState {
    let state = AppState::new(chain.store().clone());
    for (epoch, word) in (0..).zip(epochs.split(' ')) {
        for pair in word.as_bytes().chunks(2) {
            let mut changes = state.change(epoch);
            changes.set(&pair[..1], &pair[1..], |_| {}).unwrap();
            changes.commit(epoch, None).unwrap();
        }
    }
    state
}

fn as_of(state: &AppState, epoch: u64) -> Option<String> {
    let mut pairs = Vec::new();
    let is_kept = state.visit_as_of::<StoreError>(epoch, |key, value| {
        pairs.extend([key, value].concat());
        Ok(())
    });
    is_kept.unwrap().then(|| String::from_utf8(pairs).unwrap())
}

#[test]
fn the_state_reads_as_each_kept_epoch_found_it() {
    let mut chain = Chain::new(brief(1));
    chain.run_to(2, 0, 0);
    let state = state_after(&chain, "b1a1a2 a3a4c1  b2a5");
    let expected = ["", "a2b1", "a4b1c1", "a4b1c1", "a5b2c1"].map(|pairs| Some(pairs.to_owned()));
    assert_eq!([0, 1, 2, 3, 4].map(|epoch| as_of(&state, epoch)), expected);
    chain.store().prune(Epoch(2)).unwrap();
    assert_eq!([as_of(&state, 1), as_of(&state, 2)], [None, expected[2].clone()]);
}

#[test]
fn undoing_epochs_restores_old_values_and_removes_new_keys() {
    let chain = Chain::new(brief(1));
    let state = state_after(&chain, "a1 a2b1 a3b2c1 c2");
    assert!(state.undo(2).unwrap() && state.undo(2).unwrap());
    state.forget_undone(2).unwrap();
    assert_eq!([as_of(&state, 9).unwrap(), as_of(&state, 1).unwrap()], ["a2b1", "a1"]);
    state.clear().unwrap();
    assert_eq!(as_of(&state, 9).unwrap(), "");
}
