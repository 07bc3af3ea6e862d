use std::{fs, os::unix::fs::PermissionsExt};

use sheaf_config::{Home, NewValidator, NodeConfig, read_operator_key, read_validator};
use sheaf_types::{Ed25519Key, VoteKey};
use tempfile::tempdir;

use crate::{assert_fails, init, new_validator};

#[test]
fn init_publishes_the_keys_whose_secrets_only_the_owner_can_read() {
    let dir = tempdir().unwrap();
    let (home, validator) = init(dir.path(), "a");
    assert_eq!(read_validator(&home.validator_path()).unwrap(), validator);
    assert_eq!(Ed25519Key::from_seed(&home.load_identity().unwrap()), validator.identity_key);
    assert_eq!(vote_keys(&home), [validator.vote_key]);
    assert_eq!(home.load_config().unwrap(), NodeConfig::default());
    for secret in [
        "identity.json",
        "operator.json",
        "link.json",
        "execution.json",
        "guardian/keys.json",
        "guardian/link.json",
        "guardian/safety.dat",
    ] {
        assert_eq!(fs::metadata(home.path().join(secret)).unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn init_never_overwrites_even_part_of_a_home() {
    let dir = tempdir().unwrap();
    let (home, validator) = init(dir.path(), "a");
    for file in
        ["node.toml", "validator.json", "identity.json", "operator.json", "link.json", "execution.json"]
    {
        fs::remove_file(home.path().join(file)).unwrap();
        assert_fails(home.init(&new_validator("a"), &NodeConfig::default()), "already exists");
    }
    assert_eq!(vote_keys(&home), [validator.vote_key]);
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
fn staged_identities_follow_the_first_in_the_order_that_they_were_made() {
    let dir = tempdir().unwrap();
    let (home, validator) = init(dir.path(), "a");
    let mut expected = vec![validator.identity_key];
    expected.extend((0..11).map(|_| home.stage_identity().unwrap()));
    assert!(home.load_identities().unwrap().iter().map(Ed25519Key::from_seed).eq(expected));
    assert_eq!(
        fs::metadata(home.path().join("identity-11.json")).unwrap().permissions().mode() & 0o777,
        0o600
    );
}

#[test]
fn the_name_and_the_execution_key_may_be_absent_and_not_damaged() {
    let dir = tempdir().unwrap();
    let (home, validator) = init(dir.path(), "a");
    assert_eq!(
        Ed25519Key::from_seed(&read_operator_key(&home.operator_key_path()).unwrap()),
        validator.operator_key
    );
    assert_eq!(home.own_name().unwrap().as_deref(), Some("a"));
    assert!(home.load_execution_key().unwrap().is_some());
    let files = [home.validator_path(), home.path().join("execution.json")];
    files.iter().for_each(|file| fs::write(file, "{").unwrap());
    assert_fails(home.own_name(), "validator.json");
    assert_fails(home.load_execution_key(), "damaged");
    files.iter().for_each(|file| fs::remove_file(file).unwrap());
    assert_eq!((home.own_name().unwrap(), home.load_execution_key().unwrap()), (None, None));
}

#[test]
fn init_encrypts_the_keys_under_the_configured_passphrase() {
    let dir = tempdir().unwrap();
    let (home, passphrase) = (Home::new(dir.path().join("a")), dir.path().join("passphrase"));
    let mut config = NodeConfig::default();
    config.custody.passphrase_file = Some(passphrase.clone());
    fs::write(&passphrase, "\n").unwrap();
    assert_fails(home.init(&new_validator("a"), &config), "it is empty");
    fs::write(&passphrase, "open sesame\n").unwrap();
    let validator = home.init(&new_validator("a"), &config).unwrap();
    assert!(home.guardian().read_keys().unwrap().is_encrypted().unwrap());
    assert_eq!(vote_keys(&home), [validator.vote_key]);
}

fn vote_keys(home: &Home) -> Vec<VoteKey> {
    let passphrase = home.load_config().unwrap_or_default().custody.passphrase(home);
    let keyring = home.guardian().read_keys().and_then(|stored| stored.open(&passphrase));
    keyring.expect("the keys open").keys().map(|keys| keys.vote_key()).collect()
}
