//! Encryption under a passphrase: Argon2id (RFC 9106), then ChaCha20-Poly1305 (RFC 8439).

use argon2::{Algorithm, Argon2, Block, Params, Version};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, MAX_TAG_LEN, Nonce, UnboundKey};
use serde::{Deserialize, Serialize};
use sheaf_files::{ConfigError, key_file::fill_randomly};
use zeroize::Zeroizing;

use crate::Secret;

const DOMAIN: &str = "sheaf/keys";
const MEMORY_KIB: u32 = 64 << 10;
const PASSES: u32 = 3;
const LANES: u32 = 4;
/// A file may ask for more work than this build would, but not for so much that it never opens.
const MAX_MEMORY_KIB: u32 = 2 << 20;
const MAX_PASSES: u32 = 16;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Encrypted {
    memory_kib: u32,
    passes: u32,
    #[serde(with = "hex")]
    salt: [u8; 16],
    #[serde(with = "hex")]
    nonce: [u8; 12],
    #[serde(with = "hex")]
    ciphertext: Vec<u8>,
}

impl Encrypted {
    pub fn seal(plain: &[u8], passphrase: &Secret) -> Result<Self, ConfigError> {
        let mut sealed = Self {
            memory_kib: MEMORY_KIB,
            passes: PASSES,
            salt: [0; 16],
            nonce: [0; 12],
            ciphertext: Vec::new(),
        };
        fill_randomly(&mut sealed.salt)?;
        fill_randomly(&mut sealed.nonce)?;
        let mut buffer = Zeroizing::new(Vec::with_capacity(plain.len() + MAX_TAG_LEN));
        buffer.extend_from_slice(plain);
        let nonce = Nonce::assume_unique_for_key(sealed.nonce);
        let key = sealed.key(passphrase);
        key.and_then(|key| key.seal_in_place_append_tag(nonce, Aad::from(DOMAIN), &mut *buffer).ok())
            .ok_or_else(|| ConfigError::Keys {
                place: "memory".into(),
                problem: "they cannot be encrypted".into(),
            })?;
        Ok(Self { ciphertext: buffer.to_vec(), ..sealed })
    }

    pub fn open(&self, passphrase: &Secret) -> Result<Zeroizing<Vec<u8>>, &'static str> {
        let key = self
            .key(passphrase)
            .ok_or("their `memory_kib` or `passes` is out of range; restore them from a backup")?;
        let mut buffer = Zeroizing::new(self.ciphertext.clone());
        let opened =
            key.open_in_place(Nonce::assume_unique_for_key(self.nonce), Aad::from(DOMAIN), &mut buffer);
        let length = opened.map_err(|_| "the passphrase is wrong, or they are damaged")?.len();
        buffer.truncate(length);
        Ok(buffer)
    }

    fn key(&self, passphrase: &Secret) -> Option<LessSafeKey> {
        if self.memory_kib > MAX_MEMORY_KIB || self.passes > MAX_PASSES {
            return None;
        }
        let params = Params::new(self.memory_kib, self.passes, LANES, None).ok()?;
        let mut memory = Zeroizing::new(vec![Block::default(); params.block_count()]);
        let mut key = Zeroizing::new([0; 32]);
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into_with_memory(
                passphrase.expose().as_bytes(),
                &self.salt,
                &mut *key,
                &mut *memory,
            )
            .ok()?;
        UnboundKey::new(&CHACHA20_POLY1305, &*key).ok().map(LessSafeKey::new)
    }
}
