//! `mempool.dat`, in which accepted transactions that have not committed wait for the node's next start.
//!
//! It holds a magic word, a version, a BLAKE3 checksum, and then in BCS the genesis hash and the transactions.

use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use sheaf_config::Home;
use sheaf_ledger::Uncommitted;
use sheaf_types::{Digest, decode, encode};

const MAGIC: &[u8] = b"sheaf-mempool";
const VERSION: u32 = 1;

pub(crate) struct SavedMempool {
    path: PathBuf,
    genesis: Digest,
}

impl SavedMempool {
    pub fn new(home: &Home, genesis: Digest) -> Self {
        Self { path: home.path().join("mempool.dat"), genesis }
    }

    pub fn load(&self) -> Result<Uncommitted> {
        let path = self.path.display();
        match std::fs::read(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Uncommitted::default()),
            read => self.parse(&read.with_context(|| format!("cannot read {path}"))?).with_context(|| {
                format!("cannot use {path}; remove it to start without the uncommitted transactions in it")
            }),
        }
    }

    /// With nothing to keep, it leaves no file.
    pub fn save(&self, uncommitted: &Uncommitted) -> Result<()> {
        if uncommitted.transactions.is_empty() {
            return self.remove();
        }
        let body = encode(&(self.genesis, uncommitted));
        let bytes = [MAGIC, &VERSION.to_le_bytes(), blake3::hash(&body).as_bytes(), &body].concat();
        Ok(sheaf_files::replace(&self.path, &bytes, 0o600)?)
    }

    pub fn remove(&self) -> Result<()> {
        if self.path.exists() { Ok(sheaf_files::remove(&self.path)?) } else { Ok(()) }
    }

    fn parse(&self, bytes: &[u8]) -> Result<Uncommitted> {
        let (version, rest) =
            bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).context("it is damaged")?;
        if u32::from_le_bytes(*version) != VERSION {
            bail!(
                "it has format version {}, and this build reads version {VERSION}",
                u32::from_le_bytes(*version)
            );
        }
        let body = rest.split_first_chunk().filter(|(checksum, body)| blake3::hash(body) == **checksum);
        let (genesis, uncommitted): (Digest, _) = decode(body.context("it is damaged")?.1)?;
        ensure!(genesis == self.genesis, "it belongs to the network with genesis {genesis}");
        Ok(uncommitted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_back_what_was_saved_and_refuses_any_damage_by_name() {
        let home = tempfile::tempdir().unwrap();
        let saved = SavedMempool::new(&Home::new(home.path()), Digest([1; 32]));
        let uncommitted = Uncommitted { transactions: vec!["a=1".into()], ..Uncommitted::default() };
        saved.save(&uncommitted).unwrap();
        assert_eq!(saved.load().unwrap(), uncommitted);
        assert!(SavedMempool::new(&Home::new(home.path()), Digest([2; 32])).load().is_err());
        let sound = std::fs::read(&saved.path).unwrap();
        assert_eq!((&sound[..17], sound.len()), (&b"sheaf-mempool\x01\0\0\0"[..], 103));
        for place in 0..sound.len() {
            let mut flipped = sound.clone();
            flipped[place] ^= 1;
            for damaged in [&flipped[..], &sound[..place]] {
                std::fs::write(&saved.path, damaged).unwrap();
                assert!(saved.load().unwrap_err().to_string().contains("mempool.dat; remove it"));
            }
        }
        saved.save(&Uncommitted::default()).unwrap();
        assert!(!saved.path.exists());
    }
}
