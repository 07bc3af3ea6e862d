use std::{fs, os::unix::fs::PermissionsExt};

use sheaf_config::{Home, NewValidator, NodeConfig, build_genesis, read_validator};
use sheaf_types::{Ed25519Key, Parameters};
use tempfile::tempdir;

use crate::{assert_fails, init, new_validator};

#[test]
fn init_publishes_the_keys_whose_secrets_only_the_owner_can_read() {
    let dir = tempdir().unwrap();
    let (home, validator) = init(dir.path(), "a");
    assert_eq!(read_validator(&home.validator_path()).unwrap(), validator);
    assert_eq!(Ed25519Key::from_seed(&home.load_identity().unwrap()), validator.identity_key);
    assert_eq!(home.load_signing_keys().unwrap().vote_key(), validator.vote_key);
    assert_eq!(home.load_config().unwrap(), NodeConfig::default());
    for secret in ["identity.json", "operator.json", "guardian/keys.json"] {
        assert_eq!(fs::metadata(home.path().join(secret)).unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn init_never_overwrites_even_part_of_a_home() {
    let dir = tempdir().unwrap();
    let (home, validator) = init(dir.path(), "a");
    for file in ["node.toml", "validator.json", "identity.json", "operator.json"] {
        fs::remove_file(home.path().join(file)).unwrap();
        assert_fails(home.init(&new_validator("a"), &NodeConfig::default()), "already exists");
    }
    assert_eq!(home.load_signing_keys().unwrap().vote_key(), validator.vote_key);
}

#[test]
fn init_with_a_bad_address_creates_nothing() {
    let dir = tempdir().unwrap();
    let home = Home::new(dir.path().join("a"));
    let portless = NewValidator { address: "a.example".into(), ..new_validator("a") };
    assert_fails(home.init(&portless, &NodeConfig::default()), "HOST:PORT");
    assert!(!home.path().exists());
}

#[test]
fn a_missing_file_says_how_to_make_it() {
    let dir = tempdir().unwrap();
    assert_fails(Home::new(dir.path()).load_config(), "sheaf init");
    assert_fails(Home::new(dir.path()).load_genesis(), "sheaf genesis build");
}

#[test]
fn a_damaged_or_newer_key_file_is_refused_without_being_quoted() {
    let dir = tempdir().unwrap();
    let home = Home::new(dir.path());
    fs::write(dir.path().join("identity.json"), r#"{"version": "5ec2e7"}"#).unwrap();
    assert_fails(home.load_identity(), "damaged");
    assert!(!home.load_identity().unwrap_err().to_string().contains("5ec2e7"));
    fs::write(dir.path().join("identity.json"), r#"{"version": 2, "sealed": true}"#).unwrap();
    assert_fails(home.load_identity(), "it has version 2");
}

#[test]
fn a_node_finds_itself_in_the_genesis_only_with_all_its_keys() {
    let dir = tempdir().unwrap();
    let [(a, first), (b, second), (outsider, _)] = ["a", "b", "c"].map(|name| init(dir.path(), name));
    let genesis = build_genesis("test", Parameters::default(), vec![first, second]).unwrap();
    assert_eq!(b.find_in_genesis(&genesis).unwrap(), 1);
    assert_fails(outsider.find_in_genesis(&genesis), "has this node's identity key");
    fs::copy(a.guardian_dir().join("keys.json"), b.guardian_dir().join("keys.json")).unwrap();
    assert_fails(b.find_in_genesis(&genesis), "not the keys that the genesis gives b");
}
