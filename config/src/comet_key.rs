//! Reads the consensus key of a validator that comes from CometBFT.

use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use sheaf_files::{self as files, ConfigError, key_file::Seed};
use sheaf_types::Ed25519Key;
use zeroize::Zeroizing;

#[derive(Deserialize)]
struct KeyFile<'a> {
    #[serde(borrow)]
    priv_key: Key<'a>,
}

#[derive(Deserialize)]
struct Key<'a> {
    r#type: &'a str,
    value: &'a str,
}

/// Errors never quote the file, as a parser's own message might hold the secret.
pub(crate) fn read_seed(path: &Path) -> Result<Seed, ConfigError> {
    let text = Zeroizing::new(files::read(path, "CometBFT keeps it in config/priv_validator_key.json")?);
    let invalid = |problem| ConfigError::invalid(path, None, problem);
    let KeyFile { priv_key } = serde_json::from_str(&text)
        .map_err(|_| invalid("it is not a priv_validator_key.json with a `priv_key`"))?;
    if priv_key.r#type != "tendermint/PrivKeyEd25519" {
        return Err(invalid("its key is not Ed25519, which is the only kind that Sheaf's validators have"));
    }
    // CometBFT stores the seed, and then the public key.
    let bytes = Zeroizing::new(BASE64_STANDARD.decode(priv_key.value).unwrap_or_default());
    let halves = bytes.split_first_chunk().filter(|(seed, public)| Ed25519Key::from_seed(seed).0 == **public);
    halves.map(|(seed, _)| Seed(*seed)).ok_or_else(|| invalid("its key is damaged; restore it from a backup"))
}
