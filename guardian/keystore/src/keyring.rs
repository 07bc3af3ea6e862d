//! A guardian's signing keys, and the text in which a store keeps them.

use serde::{Deserialize, Serialize};
use sheaf_files::{ConfigError, check_json_version, key_file::Seed};
use sheaf_types::SigningKeys;
use zeroize::Zeroizing;

use crate::encryption::Encrypted;
use crate::{Secret, SecretSource};

const VERSION: u32 = 1;
/// This stands in for a parser's own message, which may quote a secret.
const DAMAGED: &str = "they are damaged; restore them from a backup";

/// Every pair of keys that a guardian holds, oldest first. A rotation adds one.
#[derive(Default)]
pub struct Keyring(Vec<Pair>);

/// The seeds are boxed, so that a growing list leaves no copy of one behind.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Pair {
    vote_seed: Box<Seed>,
    proposal_seed: Box<Seed>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Document<K> {
    version: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    keys: Option<K>,
    #[serde(skip_serializing_if = "Option::is_none")]
    encrypted: Option<Encrypted>,
}

/// The content of `keys.json`, encrypted or not.
pub struct KeyText {
    pub text: Zeroizing<String>,
    /// Errors name this as the place that the text was read from.
    pub place: String,
}

impl Keyring {
    /// Adds a fresh pair of keys, and returns it.
    pub fn generate(&mut self) -> Result<SigningKeys, ConfigError> {
        self.adopt(Seed::generate()?)
    }

    /// Adds a pair with a fresh vote key and this proposal key, and returns it.
    pub fn adopt(&mut self, proposal_seed: Seed) -> Result<SigningKeys, ConfigError> {
        let pair = Pair { vote_seed: Box::new(Seed::generate()?), proposal_seed: Box::new(proposal_seed) };
        let keys = pair.keys();
        self.0.push(pair);
        Ok(keys)
    }

    pub fn keys(&self) -> impl Iterator<Item = SigningKeys> {
        self.0.iter().map(Pair::keys)
    }

    /// Returns the stored form of the keys, which is encrypted if there is a passphrase.
    pub fn to_text(&self, passphrase: Option<&Secret>) -> Result<KeyText, ConfigError> {
        let plain = self.render(&Document { version: VERSION, keys: Some(&self.0), encrypted: None })?;
        let Some(passphrase) = passphrase else { return Ok(plain) };
        let encrypted = Some(Encrypted::seal(plain.text.as_bytes(), passphrase)?);
        self.render(&Document { version: VERSION, keys: None, encrypted })
    }

    fn render(&self, document: &Document<&Vec<Pair>>) -> Result<KeyText, ConfigError> {
        let place = "memory".to_owned();
        let failed = |problem: String| ConfigError::Keys { place: place.clone(), problem };
        // The buffer starts large enough, as growing it would leave a copy of the keys behind.
        let mut bytes = Zeroizing::new(Vec::with_capacity(1024 * (self.0.len() + 1)));
        serde_json::to_writer_pretty(&mut *bytes, document).map_err(|error| failed(error.to_string()))?;
        bytes.push(b'\n');
        let text = str::from_utf8(&bytes).map_err(|error| failed(error.to_string()))?;
        Ok(KeyText { text: Zeroizing::new(text.to_owned()), place })
    }
}

impl Pair {
    fn keys(&self) -> SigningKeys {
        SigningKeys::from_seeds(&self.vote_seed.0, &self.proposal_seed.0)
    }
}

impl KeyText {
    pub fn is_encrypted(&self) -> Result<bool, ConfigError> {
        Ok(self.parse(self.text.as_bytes())?.encrypted.is_some())
    }

    /// Counts the pairs of keys, unless they are encrypted.
    pub fn count_if_plain(&self) -> Result<Option<usize>, ConfigError> {
        match self.parse(self.text.as_bytes())? {
            Document { keys: None, encrypted: Some(_), .. } => Ok(None),
            Document { keys: Some(pairs), encrypted: None, .. } if !pairs.is_empty() => Ok(Some(pairs.len())),
            _ => Err(self.error(DAMAGED)),
        }
    }

    /// Parses the keys. The passphrase is read only if they are encrypted.
    pub fn open(&self, passphrase: &SecretSource) -> Result<Keyring, ConfigError> {
        let mut document = self.parse(self.text.as_bytes())?;
        if let Document { keys: None, encrypted: Some(encrypted), .. } = &document {
            let plain = encrypted.open(&passphrase.require()?).map_err(|problem| self.error(problem))?;
            document = self.parse(&plain)?;
        }
        match document {
            Document { keys: Some(pairs), encrypted: None, .. } if !pairs.is_empty() => Ok(Keyring(pairs)),
            _ => Err(self.error(DAMAGED)),
        }
    }

    fn parse(&self, json: &[u8]) -> Result<Document<Vec<Pair>>, ConfigError> {
        check_json_version(json, VERSION).map_err(|problem| self.error(problem))?;
        serde_json::from_slice(json).map_err(|_| self.error(DAMAGED))
    }

    fn error(&self, problem: impl ToString) -> ConfigError {
        ConfigError::Keys { place: self.place.clone(), problem: problem.to_string() }
    }
}
