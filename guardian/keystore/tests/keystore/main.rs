mod keys;
mod safety_file;

use std::path::Path;

use sheaf_keystore::{GuardianDir, Keyring, Secret};
use sheaf_types::VoteKey;

fn create(parent: &Path, passphrase: Option<&Secret>) -> (GuardianDir, VoteKey) {
    let (dir, mut keyring) = (GuardianDir::new(parent.join("guardian")), Keyring::default());
    let keys = keyring.generate().expect("new keys");
    keyring.to_text(passphrase).and_then(|text| dir.create(&text)).expect("a new keystore");
    (dir, keys.vote_key())
}

#[track_caller]
fn assert_fails<T>(outcome: Result<T, impl ToString>, expected: &str) {
    let message = outcome.err().expect("an error").to_string();
    assert!(message.contains(expected), "expected {expected:?} in {message:?}");
}
