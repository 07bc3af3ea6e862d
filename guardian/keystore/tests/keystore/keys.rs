use std::fs;

use sheaf_keystore::SecretSource;
use tempfile::tempdir;

use crate::{assert_fails, create};

#[test]
fn keys_made_under_a_passphrase_open_with_that_one_alone() {
    let dir = tempdir().unwrap();
    let passphrase = dir.path().join("passphrase");
    let source = SecretSource::passphrase_file(passphrase.clone());
    fs::write(&passphrase, "open sesame\n").unwrap();
    let (guardian, vote_key) = create(dir.path(), Some(&source.require().unwrap()));

    let mut stored = guardian.read_keys().unwrap();
    assert!(!stored.text.contains("seed"));
    fs::write(&passphrase, "open barley").unwrap();
    assert_fails(stored.open(&source), "the passphrase is wrong");
    fs::write(&passphrase, "open sesame").unwrap();
    assert!(stored.open(&source).unwrap().keys().map(|keys| keys.vote_key()).eq([vote_key]));
    *stored.text = stored.text.replace("65536", "4000000000");
    assert_fails(stored.open(&source), "out of range");
}

#[test]
fn damaged_or_newer_signing_keys_are_refused_without_being_quoted() {
    let dir = tempdir().unwrap();
    let (guardian, _) = create(dir.path(), None);
    let cases = [
        (r#"{"version": 1, "keys": "5ec2e7"}"#, "damaged"),
        (r#"{"version": 1, "keys": []}"#, "damaged"),
        (r#"{"version": 1}"#, "damaged"),
        (r#"{"version": 2, "keys": "5ec2e7"}"#, "it has version 2"),
    ];
    for (text, expected) in cases {
        fs::write(guardian.path().join("keys.json"), text).unwrap();
        let opened = guardian.read_keys().unwrap().open(&SecretSource::passphrase(None));
        let message = opened.err().unwrap().to_string();
        assert!(message.contains(expected) && !message.contains("5ec2e7"), "{message}");
    }
}
