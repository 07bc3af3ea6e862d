//! The key-value store's state as a stream: each key and value after its length, with the keys ascending.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};

use sheaf_ledger::{AppError, Snapshots};
use sheaf_storage::{AppState, StoreError};
use sheaf_types::MAX_TRANSACTION_BYTES;

use super::lattice_hash::LatticeHash;

pub(super) struct KvSnapshots(pub AppState);

impl Snapshots for KvSnapshots {
    fn export(&self, epoch: u64, out: &mut dyn Write) -> Result<bool, AppError> {
        self.0.visit_as_of(epoch, |key, value| {
            for field in [key, value] {
                out.write_all(&(field.len() as u32).to_le_bytes())?;
                out.write_all(field)?;
            }
            Ok(())
        })
    }

    fn hash(&self, state: &mut dyn Read) -> io::Result<Vec<u8>> {
        read_pairs(state, |_, _| Ok(())).map(|hash| hash.digest().into())
    }

    fn import(&self, epoch: u64, slot: u64, state: &mut dyn Read) -> Result<(), AppError> {
        self.0.clear()?;
        let mut changes = self.0.change(epoch.saturating_sub(1));
        let hash = read_pairs::<AppError>(state, |key, value| Ok(changes.load(key, value)?))?;
        Ok(changes.commit(slot, Some(&hash.to_bytes()))?)
    }

    fn rewind(&self, epoch: u64, slot: u64) -> Result<(), AppError> {
        if !self.0.undo(epoch)? {
            return Err(format!("its state in epoch {epoch} is pruned").into());
        }
        self.0.forget_undone(epoch)?;
        let mut hash = LatticeHash::EMPTY;
        self.0.visit_as_of::<StoreError>(epoch, |key, value| {
            hash.insert(key, value);
            Ok(())
        })?;
        Ok(self.0.change(epoch).commit(slot, Some(&hash.to_bytes()))?)
    }
}

fn read_pairs<E: From<io::Error>>(
    state: &mut dyn Read,
    mut keep: impl FnMut(&[u8], &[u8]) -> Result<(), E>,
) -> Result<LatticeHash, E> {
    let (mut state, mut hash, mut last_key) = (BufReader::new(state), LatticeHash::EMPTY, Vec::new());
    while !state.fill_buf()?.is_empty() {
        let (key, value) = (read_field(&mut state)?, read_field(&mut state)?);
        // The hash cannot see a pair that is repeated 65,536 times.
        if key <= last_key {
            return Err(io::Error::new(ErrorKind::InvalidData, "its keys are out of order").into());
        }
        hash.insert(&key, &value);
        keep(&key, &value)?;
        last_key = key;
    }
    Ok(hash)
}

fn read_field(state: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    state.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length) as usize;
    if length > MAX_TRANSACTION_BYTES {
        return Err(io::Error::new(ErrorKind::InvalidData, "a key or value in it is too long"));
    }
    let mut field = vec![0; length];
    state.read_exact(&mut field).map(|()| field)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stream(pairs: &[(&str, &str)]) -> Vec<u8> {
        let fields = pairs.iter().flat_map(|(key, value)| [key, value]);
        fields.flat_map(|field| [&(field.len() as u32).to_le_bytes(), field.as_bytes()].concat()).collect()
    }

    #[test]
    fn a_stream_with_repeated_unordered_or_partial_pairs_is_refused() {
        let read =
            |bytes: &[u8]| read_pairs::<io::Error>(&mut &*bytes, |_, _| Ok(())).err().map(|e| e.kind());
        let sound = stream(&[("a", "1"), ("b", "")]);
        assert_eq!(read(&sound), None);
        assert_eq!(read(&sound[..sound.len() - 1]), Some(ErrorKind::UnexpectedEof));
        for unsound in [stream(&[("a", "1"), ("a", "1")]), stream(&[("b", "1"), ("a", "1")]), vec![255; 9]] {
            assert_eq!(read(&unsound), Some(ErrorKind::InvalidData));
        }
    }
}
