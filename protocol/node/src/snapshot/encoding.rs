//! The records that snapshots are made of, and what can go wrong with them.

use std::io::{self, ErrorKind, Read, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;
use sheaf_ledger::AppError;
use sheaf_types::{decode, encode};

use crate::DatabaseError;

pub const VERSION: u32 = 1;
/// This leaves room for a window in which each id has a slot to itself.
const MAX_RECORD_BYTES: u32 = 128 << 20;

#[derive(Debug, thiserror::Error)]
pub enum SnapshotError {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Io(io::Error),
    #[error(transparent)]
    Store(Box<dyn std::error::Error + Send + Sync>),
    #[error("the application failed: {0}")]
    App(AppError),
}

impl SnapshotError {
    /// Says whether the snapshot is at fault, and not this machine.
    pub fn is_invalid(&self) -> bool {
        matches!(self, Self::Invalid(_))
    }
}

impl From<io::Error> for SnapshotError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::UnexpectedEof => invalid("it is cut short"),
            ErrorKind::InvalidData => invalid(error.to_string()),
            _ => Self::Io(error),
        }
    }
}

impl<E: DatabaseError> From<E> for SnapshotError {
    fn from(error: E) -> Self {
        Self::Store(Box::new(error))
    }
}

/// Makes the error for a snapshot that is at fault.
pub fn invalid(why: impl Into<String>) -> SnapshotError {
    SnapshotError::Invalid(why.into())
}

/// Reads a format version, and refuses any but this one.
pub fn check_version(from: &mut dyn Read) -> Result<(), SnapshotError> {
    match u32::from_le_bytes(read_array(from)?) {
        VERSION => Ok(()),
        found => {
            Err(invalid(format!("it has format version {found}, and this build reads version {VERSION}")))
        }
    }
}

pub fn read_array<const SIZE: usize>(from: &mut dyn Read) -> io::Result<[u8; SIZE]> {
    let mut bytes = [0; SIZE];
    from.read_exact(&mut bytes).map(|()| bytes)
}

/// Writes a value after its length.
pub fn write_record(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    let bytes = encode(value);
    out.write_all(&[&(bytes.len() as u32).to_le_bytes(), &bytes[..]].concat())
}

pub fn read_record<T: DeserializeOwned>(from: &mut dyn Read) -> io::Result<T> {
    let (length, mut bytes) = (u32::from_le_bytes(read_array(from)?), Vec::new());
    if length > MAX_RECORD_BYTES {
        return Err(io::Error::new(ErrorKind::InvalidData, "one of its records is too long"));
    }
    if from.take(length.into()).read_to_end(&mut bytes)? < length as usize {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    decode(&bytes).map_err(|error| io::Error::new(ErrorKind::InvalidData, format!("it has a {error}")))
}
