//! Files of secret seeds.

use std::path::Path;

use serde::{Deserialize, Serialize, Serializer, de::DeserializeOwned, ser::Error};
use sheaf_types::Ed25519Key;
use zeroize::{Zeroize, Zeroizing};

use crate::{ConfigError, files};

const VERSION: u32 = 1;

#[derive(Deserialize)]
pub(crate) struct Seed(#[serde(with = "hex")] pub [u8; 32]);

impl Seed {
    pub fn generate() -> Result<Self, ConfigError> {
        let mut seed = Self([0; 32]);
        fill_randomly(&mut seed.0)?;
        Ok(seed)
    }
}

impl Serialize for Seed {
    /// `hex`'s own way leaves a copy on the heap.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut text = Zeroizing::new([0; 64]);
        hex::encode_to_slice(self.0, &mut *text).map_err(S::Error::custom)?;
        serializer.serialize_str(str::from_utf8(&*text).map_err(S::Error::custom)?)
    }
}

impl Drop for Seed {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

/// A file with one Ed25519 key, such as `identity.json`.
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

/// The seed in an `operator.json`, wherever its owner keeps it.
pub fn read_operator_key(path: &Path) -> Result<Zeroizing<[u8; 32]>, ConfigError> {
    read_seed(path)
}

pub(crate) fn read_seed(path: &Path) -> Result<Zeroizing<[u8; 32]>, ConfigError> {
    Ok(Zeroizing::new(read::<Ed25519File>(path)?.seed.0))
}

pub(crate) fn fill_randomly(bytes: &mut [u8]) -> Result<(), ConfigError> {
    getrandom::fill(bytes).map_err(|error| ConfigError::Randomness(error.to_string()))
}

pub(crate) fn create(path: &Path, secrets: &impl Serialize) -> Result<(), ConfigError> {
    files::create(path, &Zeroizing::new(files::to_json(path, secrets)?), files::SECRET)
}

fn read<T: DeserializeOwned>(path: &Path) -> Result<T, ConfigError> {
    let text =
        Zeroizing::new(files::read(path, "restore it from a backup, or make a new home with `sheaf init`")?);
    files::check_json_version(path, &text, VERSION)?;
    // The parser's own message may quote a secret.
    serde_json::from_str(&text).map_err(|error| {
        ConfigError::invalid(path, Some(error.line()), "the key file is damaged; restore it from a backup")
    })
}
