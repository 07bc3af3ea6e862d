//! Saved proofs.

use serde_json::{Value, json};
use sheaf_client::{CertifiedCheckpoint, Proof, ProofError, Waypoint};

use crate::chain::{Chain, tx, tx_proof};

fn proof(chain: &Chain, index: u64, checkpoint: &CertifiedCheckpoint) -> Proof {
    Proof::new(chain.epoch_proof(0, 64), serde_json::from_value(tx_proof(index, checkpoint)).unwrap())
}

/// Copies of `value` with one part changed, each with that part's path. They keep their shape where they
/// can, so that it is verification that refuses them.
fn alterations(value: &Value) -> Vec<(String, Value)> {
    let mut all = Vec::new();
    let mut here = |altered: Value| all.push((String::new(), altered));
    let mut keys: Vec<String> = Vec::new();
    match value {
        Value::Number(number) => {
            [number.as_u64().unwrap() + 1, u64::MAX].into_iter().for_each(|other| here(other.into()));
        }
        Value::String(text) => here(match text.as_str() {
            "fast" => "basic".into(),
            "chained" => "double".into(),
            "reputation" => "fixed".into(),
            _ => format!("{}{}", if text.starts_with('3') { 4 } else { 3 }, &text[1..]).into(),
        }),
        Value::Array(items) => {
            (0..items.len()).for_each(|at| here([&items[..at], &items[at + 1..]].concat().into()));
            here([&[items.first().cloned().unwrap_or("x".into())], &items[..]].concat().into());
            keys.extend((0..items.len()).map(|at| at.to_string()));
        }
        Value::Object(fields) => {
            here(Value::Null);
            keys.extend(fields.keys().cloned());
        }
        _ => {}
    }
    for pointer in keys.iter().map(|key| format!("/{key}")) {
        for (path, part) in alterations(value.pointer(&pointer).unwrap()) {
            let mut altered = value.clone();
            *altered.pointer_mut(&pointer).unwrap() = part;
            all.push((format!("{pointer}{path}"), altered));
        }
    }
    all
}

#[test]
fn a_proof_with_any_part_altered_fails() {
    let chain = Chain::with_ended_epochs(2);
    let verify = |proof: Proof| proof.verify(&tx(2), chain.waypoint(0));
    let saved = json!(proof(&chain, 2, &chain.within(2)));
    assert_eq!(verify(serde_json::from_value(saved.clone()).unwrap()).unwrap().index, 2);

    let mut refused = 0;
    for (path, altered) in alterations(&saved) {
        if let Ok(altered) = serde_json::from_value(altered) {
            assert!(verify(altered).is_err(), "{path} can be altered");
            refused += 1;
        }
    }
    assert!(refused > 300, "only {refused} got as far as verification");
}

#[test]
fn a_proof_holds_from_each_waypoint_up_to_its_checkpoint_and_gives_the_newest() {
    let chain = Chain::with_ended_epochs(4);
    let newest = |checkpoint: &CertifiedCheckpoint, from| {
        proof(&chain, 1, checkpoint).verify(&tx(1), chain.waypoint(from)).map(|verified| verified.waypoint)
    };
    for from in 0..=2 {
        assert_eq!(newest(&chain.within(2), from), Ok(chain.waypoint(2)));
        assert_eq!(newest(&chain.ends[2], from), Ok(chain.waypoint(3)));
    }
    assert_eq!(newest(&chain.ends[2], 3), Ok(chain.waypoint(3)));
    assert_eq!(newest(&chain.within(2), 3), Err(ProofError::Stale));
    assert_eq!(newest(&chain.ends[2], 4), Err(ProofError::Stale));
}

#[test]
fn a_proof_shows_nothing_of_another_transaction_or_from_another_waypoint() {
    let chain = Chain::with_ended_epochs(1);
    let proof = proof(&chain, 1, &chain.ends[0]);
    for waypoint in [chain.waypoint(0), chain.waypoint(1)] {
        assert_eq!(proof.verify(&tx(0), waypoint), Err(ProofError::OtherTransaction(tx(1))));
        let wrong = Waypoint { log_size: 1, ..waypoint };
        assert_eq!(proof.verify(&tx(1), wrong), Err(ProofError::UnknownWaypoint(wrong)));

        let mut relabelled = json!(proof);
        relabelled["transaction"]["hash"] = json!(tx(0));
        let relabelled: Proof = serde_json::from_value(relabelled).unwrap();
        assert_eq!(relabelled.verify(&tx(0), waypoint), Err(ProofError::NotIncluded));
    }
}
