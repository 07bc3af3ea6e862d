use std::fs;

use sheaf_config::{build_genesis, read_genesis, read_validator, write_genesis};
use sheaf_types::Parameters;
use tempfile::tempdir;

use crate::{assert_fails, init};

#[test]
fn the_same_inputs_give_the_same_bytes_which_read_back() {
    let dir = tempdir().unwrap();
    let homes = ["a", "b"].map(|name| init(dir.path(), name).0);
    for home in &homes {
        let validators = homes.iter().map(|home| read_validator(&home.validator_path()).unwrap()).collect();
        let genesis = build_genesis("test", Parameters::default(), validators).unwrap();
        write_genesis(&home.genesis_path(), &genesis).unwrap();
        assert_eq!(home.load_genesis().unwrap(), genesis);
    }
    assert_eq!(fs::read(homes[0].genesis_path()).unwrap(), fs::read(homes[1].genesis_path()).unwrap());
}

#[test]
fn a_borrowed_proof_of_possession_is_refused_naming_the_file() {
    let dir = tempdir().unwrap();
    let [(home, mut validator), (_, other)] = ["a", "b"].map(|name| init(dir.path(), name));
    validator.proof_of_possession = other.proof_of_possession;
    fs::write(home.validator_path(), serde_json::to_vec(&validator).unwrap()).unwrap();
    assert_fails(read_validator(&home.validator_path()), "validator.json: the `vote_key` of validator a");
}

#[test]
fn a_validator_given_twice_is_refused() {
    let dir = tempdir().unwrap();
    let (_, validator) = init(dir.path(), "a");
    assert_fails(build_genesis("test", Parameters::default(), vec![validator; 2]), "already in use");
}

#[test]
fn a_broken_genesis_file_is_explained() {
    let dir = tempdir().unwrap();
    let path = dir.path().join("genesis.json");
    let cases = [
        (b"{\n\"version\": 1,\n\"chain\": 1}".to_vec(), "genesis.json, line 3: unknown field `chain`"),
        (b"{\"novelty\": 1, \"version\": 2}".to_vec(), "it has version 2"),
        (
            b"{\"validators\": [{\n\"stake\": -1}]}".to_vec(),
            "line 2: invalid value: integer `-1`, expected u64 (at `validators[0].stake`)",
        ),
        (b"{\"validators\": [{\"vote_key\": \"0x\"}]}".to_vec(), "hex digits (at `validators[0].vote_key`)"),
        (vec![0xff, 0xfe, b'{'], "not UTF-8 or UTF-16"),
        (Vec::new(), "line 1: EOF"),
        (vec![0xff], "not UTF-8"),
        (vec![b' '; 9 << 20], "over 8 MiB"),
    ];
    for (content, expected) in cases {
        fs::write(&path, content).unwrap();
        assert_fails(read_genesis(&path), expected);
    }
}
