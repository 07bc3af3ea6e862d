//! Secret seeds, and the files that hold one each.

use std::path::Path;

use serde::{Deserialize, Serialize, Serializer, ser::Error};
use sheaf_types::Ed25519Key;
use zeroize::{Zeroize, Zeroizing};

use crate::{ConfigError, io};

const VERSION: u32 = 1;

/// The secret from which a key is derived. It is wiped on drop.
#[derive(Deserialize)]
pub struct Seed(#[serde(with = "hex")] pub [u8; 32]);

impl Seed {
    pub fn generate() -> Result<Self, ConfigError> {
        let mut seed = Self([0; 32]);
        fill_randomly(&mut seed.0)?;
        Ok(seed)
    }
}

impl Serialize for Seed {
    /// Encodes on the stack, because `hex`'s own serializer leaves a copy on the heap.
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
pub struct Ed25519File {
    version: u32,
    seed: Seed,
}

impl Ed25519File {
    pub fn generate() -> Result<Self, ConfigError> {
        Ok(Self { version: VERSION, seed: Seed::generate()? })
    }

    pub fn public_key(&self) -> Ed25519Key {
        Ed25519Key::from_seed(&self.seed.0)
    }

    /// Writes the key to a new file that only its owner can read.
    pub fn create(&self, path: &Path) -> Result<(), ConfigError> {
        io::create(path, &Zeroizing::new(io::to_json(path, self)?), io::SECRET)
    }
}

/// Reads the seed in an [`Ed25519File`].
pub fn read_seed(path: &Path) -> Result<Zeroizing<[u8; 32]>, ConfigError> {
    let remedy = "restore it from a backup, or make a new home with `sheaf init`";
    let text = Zeroizing::new(io::read(path, remedy)?);
    io::check_json_version(text.as_bytes(), VERSION)
        .map_err(|problem| ConfigError::invalid(path, None, problem))?;
    // The parser's own message may quote a secret.
    let file: Ed25519File = serde_json::from_str(&text).map_err(|error| {
        ConfigError::invalid(path, Some(error.line()), "the key file is damaged; restore it from a backup")
    })?;
    Ok(Zeroizing::new(file.seed.0))
}

pub fn fill_randomly(bytes: &mut [u8]) -> Result<(), ConfigError> {
    getrandom::fill(bytes).map_err(|error| ConfigError::Randomness(error.to_string()))
}
