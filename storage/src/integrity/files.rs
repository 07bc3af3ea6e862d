//! The files in RocksDB's directory: their names, and whether those that it lists are there.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use rocksdb::DB;

use super::Damage;
use crate::StoreError;
use crate::schema::Table;

pub(super) const CURRENT: &str = "CURRENT";
pub(super) const WAL: &str = "log";
pub(super) const BLOB: &str = "blob";

/// Returns the number in a name such as `000012.log`.
fn number(name: &str, extension: &str) -> Option<u64> {
    name.strip_suffix(extension)?.strip_suffix('.')?.parse().ok()
}

pub(super) fn manifest_number(name: &str) -> Option<u64> {
    name.strip_prefix("MANIFEST-")?.parse().ok()
}

pub(super) fn holds_data(name: &str) -> bool {
    [WAL, BLOB, "sst"].iter().any(|extension| number(name, extension).is_some())
}

pub(super) fn wal_path(dir: &Path, number: u64) -> PathBuf {
    dir.join(format!("{number:06}.{WAL}"))
}

/// A directory that is not there has no names.
pub(super) fn names(dir: &Path) -> Result<Vec<String>, StoreError> {
    let list = || -> io::Result<Vec<String>> {
        fs::read_dir(dir)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    };
    match list() {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        listed => listed.map_err(unreadable(dir)),
    }
}

pub(super) fn numbered(dir: &Path, extension: &str) -> Result<BTreeMap<u64, PathBuf>, StoreError> {
    Ok(names(dir)?.into_iter().filter_map(|name| Some((number(&name, extension)?, dir.join(name)))).collect())
}

/// Returns a function that explains why `path` cannot be read.
pub(super) fn unreadable(path: &Path) -> impl Fn(io::Error) -> StoreError {
    move |cause| match cause.kind() {
        ErrorKind::NotFound => Damage::new(path.to_owned(), "is missing").into(),
        _ => StoreError::Unreadable { path: path.to_owned(), cause },
    }
}

/// Returns the number and the path of the manifest that `CURRENT` names.
pub(super) fn current_manifest(dir: &Path) -> Result<(u64, PathBuf), StoreError> {
    let path = dir.join(CURRENT);
    let text = fs::read(&path).map_err(unreadable(&path))?;
    let name = str::from_utf8(&text).ok().and_then(|text| text.strip_suffix('\n')).unwrap_or_default();
    match manifest_number(name) {
        None => Err(Damage::new(path, "names no manifest").into()),
        Some(_) if !dir.join(name).exists() => {
            Err(Damage::new(dir.join(name), format!("is missing, or {CURRENT} is wrong to name it")).into())
        }
        Some(number) => Ok((number, dir.join(name))),
    }
}

/// Returns the number below which no write-ahead log is needed, as tables hold all that it did.
pub(super) fn oldest_needed_wal(db: &DB) -> Result<u64, StoreError> {
    Ok(db.property_int_value("rocksdb.min-log-number-to-keep")?.unwrap_or(0))
}

pub(super) fn expect_size(path: &Path, least: u64) -> Result<(), StoreError> {
    match fs::metadata(path).map_err(unreadable(path))?.len() {
        size if size >= least => Ok(()),
        size => Err(Damage::new(path.to_owned(), format!("is cut short, to {size} of {least} bytes")).into()),
    }
}

/// RocksDB itself misses a table or a blob file only when it first reads that one.
pub(super) fn expect_tables(db: &DB, dir: &Path) -> Result<(), StoreError> {
    for table in db.live_files()? {
        expect_size(&dir.join(table.name.trim_start_matches('/')), table.size as u64)?;
    }
    let mut needed = 0;
    for family in Table::ALL.iter().filter_map(|table| db.cf_handle(table.name())) {
        needed += db.property_int_value_cf(family, "rocksdb.live-blob-file-size")?.unwrap_or(0);
    }
    let blobs = numbered(dir, BLOB)?.into_values().filter_map(|path| fs::metadata(path).ok());
    match blobs.map(|metadata| metadata.len()).sum::<u64>() {
        found if found >= needed => Ok(()),
        found => {
            let problem = format!("is missing or cut short, as blob files have {found} of {needed} bytes");
            Err(Damage::new(super::blob::suspect(dir), problem).into())
        }
    }
}

/// Returns the masked CRC-32C that RocksDB's files carry.
pub(super) fn checksum(bytes: &[u8]) -> [u8; 4] {
    crc32c::crc32c(bytes).rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes()
}
