//! Files of secret seeds.

use std::path::Path;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sheaf_types::{Ed25519Key, SigningKeys};
use zeroize::{Zeroize, Zeroizing};

use crate::{ConfigError, files};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(crate) struct Seed(#[serde(with = "hex")] pub [u8; 32]);

impl Seed {
    fn generate() -> Result<Self, ConfigError> {
        let mut seed = Self([0; 32]);
        getrandom::fill(&mut seed.0).map_err(|error| ConfigError::Randomness(error.to_string()))?;
        Ok(seed)
    }
}

impl Drop for Seed {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

/// `identity.json` and `operator.json`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Ed25519File {
    version: u32,
    pub seed: Seed,
}

impl Ed25519File {
    pub fn generate() -> Result<Self, ConfigError> {
        Ok(Self { version: VERSION, seed: Seed::generate()? })
    }

    pub fn public_key(&self) -> Ed25519Key {
        Ed25519Key::from_seed(&self.seed.0)
    }
}

/// `guardian/keys.json`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SigningFile {
    version: u32,
    vote_seed: Seed,
    proposal_seed: Seed,
}

impl SigningFile {
    pub fn generate() -> Result<Self, ConfigError> {
        Ok(Self { version: VERSION, vote_seed: Seed::generate()?, proposal_seed: Seed::generate()? })
    }

    pub fn keys(&self) -> SigningKeys {
        SigningKeys::from_seeds(&self.vote_seed.0, &self.proposal_seed.0)
    }
}

pub(crate) fn create(path: &Path, secrets: &impl Serialize) -> Result<(), ConfigError> {
    files::create(path, &Zeroizing::new(files::to_json(path, secrets)?), files::SECRET)
}

pub(crate) fn read<T: DeserializeOwned>(path: &Path) -> Result<T, ConfigError> {
    let text =
        Zeroizing::new(files::read(path, "restore it from a backup, or make a new home with `sheaf init`")?);
    files::check_json_version(path, &text, VERSION)?;
    // The parser's own message may quote a secret.
    serde_json::from_str(&text).map_err(|error| {
        ConfigError::invalid(path, Some(error.line()), "the key file is damaged; restore it from a backup")
    })
}
