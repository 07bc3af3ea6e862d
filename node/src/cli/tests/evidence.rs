use std::fs;

use serde_json::{Value, json};
use sheaf_config::write_genesis;
use sheaf_fixtures::{id, keys};
use sheaf_types::{CachedVerifier, Committee, Evidence, SignedRoot, Signer, Slot, ValidatorIndex};
use tempfile::tempdir;

use super::{assert_fails, chain::Chain, sheaf};

/// Two blocks by fixture validator `number`, who is listed first in `epoch`.
fn equivocation(chain: &Chain, epoch: usize, number: u16) -> Value {
    let committee = Committee::new(chain.opening(epoch), &CachedVerifier::default()).unwrap();
    let slot = Slot(committee.opening().slot.0 + 1);
    let versions = ['a', 'b'].map(id).map(|root| SignedRoot {
        root,
        signature: keys(number).sign_proposal(&committee.proposal_message(slot, 0, root)),
    });
    let proof = Evidence::Block { validator: ValidatorIndex(0), slot, part: 0, versions };
    json!({ "validator": format!("v{number}"), "kind": "block", "epoch": epoch, "slot": slot, "proof": proof })
}

#[test]
fn evidence_is_checked_against_the_validators_of_its_own_epoch() {
    let (scratch, mut chain) = (tempdir().unwrap(), Chain::new(8, 1));
    let (dir, check) = (scratch.path(), "evidence --genesis @/genesis.json");
    write_genesis(&dir.join("genesis.json"), &chain.genesis).unwrap();
    chain.evidence = json!([equivocation(&chain, 7, 8), equivocation(&chain, 0, 0)]);

    let saved = sheaf(dir, &format!("{check} --node {} --json", chain.serve())).unwrap();
    fs::write(dir.join("saved"), saved).unwrap();
    let verdicts = sheaf(dir, &format!("{check} --file @/saved")).unwrap();
    assert!(verdicts.lines().map(|line| &line[..9]).eq(["v0 signed", "v8 signed"]), "{verdicts}");

    fs::write(dir.join("saved"), json!({ "evidence": chain.evidence }).to_string()).unwrap();
    assert_fails(dir, &format!("{check} --file @/saved"), "item 1 lacks the epochs");
    for (epoch, complaint) in [(6, "item 1 is no proof"), (9, "proves no epoch after 8")] {
        chain.evidence[0]["epoch"] = epoch.into();
        assert_fails(dir, &format!("{check} --node {}", chain.serve()), complaint);
    }
}
