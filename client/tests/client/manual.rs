//! Keeps the worked example of `docs/reference/proofs.md` true.

use sheaf_client::{Parameters, Proof};
use sheaf_fixtures::{Network, genesis};
use sheaf_types::{EpochProof, Slot, TreeHash, TxId, encode};

use crate::chain::{tree, tx, tx_proof};

const PAGE: &str = include_str!("../../../docs/reference/proofs.md");

#[test]
fn the_worked_example_verifies_and_has_the_values_given() {
    let genesis = genesis(&[1], Parameters::default());
    let network = Network::of(&genesis);
    let certified = network.signed_by_all(network.checkpoint(Slot(5), tree(3)));
    let (checkpoint, waypoint) = (&certified.checkpoint, genesis.waypoint());
    let epochs = EpochProof { genesis: Some(genesis), checkpoints: Vec::new() };
    let proof = Proof::new(epochs, serde_json::from_value(tx_proof(1, &certified)).unwrap());
    let rows = [
        ("waypoint", waypoint.to_string()),
        ("leaf", TreeHash::leaf(&TxId::of(b"n=1")).to_string()),
        ("BCS of the parameters", const_hex::encode(encode(&Parameters::default()))),
        ("checkpoint hash", checkpoint.hash().to_string()),
        (
            "signed message",
            const_hex::encode(network.committee.checkpoint_message(checkpoint.slot, checkpoint.hash())),
        ),
    ];
    let rows = rows.map(|(what, value)| format!("| {what} | `{value}` |")).join("\n");

    let example = PAGE.split_once("```json").unwrap().1.split_once("```").unwrap().0;
    let example: Option<Proof> = serde_json::from_str(example).ok();
    assert!(
        example.as_ref() == Some(&proof) && PAGE.contains(&rows),
        "the page should have:\n{}\n{rows}\n",
        serde_json::to_string(&proof).unwrap()
    );
    assert_eq!(proof.verify(&tx(1), waypoint).unwrap().index, 1);
}
