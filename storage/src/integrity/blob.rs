//! Finds the blob file that is at fault, as RocksDB's error for a bad checksum names none.

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

use super::files;

const FILE_HEADER_BYTES: u64 = 30;
const FILE_FOOTER_BYTES: u64 = 32;
/// The key's length, the value's, an expiry, the checksum of those three, and that of the key and value.
const RECORD_HEADER_BYTES: usize = 32;
/// A client may be waiting for the error, so no more than this is read for the sake of a name.
const SEARCHED_BYTES: u64 = 1 << 30;

/// Returns the first blob file with a bad record, or else a pattern that stands for them all.
pub(super) fn suspect(dir: &Path) -> PathBuf {
    let mut searched = 0;
    for path in files::numbered(dir, files::BLOB).unwrap_or_default().into_values() {
        let size = fs::metadata(&path).map_or(0, |metadata| metadata.len());
        searched += size;
        if searched <= SEARCHED_BYTES && !is_sound(&path, size).unwrap_or(false) {
            return path;
        }
    }
    dir.join("*.blob")
}

fn is_sound(path: &Path, size: u64) -> io::Result<bool> {
    let mut file = BufReader::new(File::open(path)?).take(size.saturating_sub(FILE_FOOTER_BYTES));
    file.read_exact(&mut [0; FILE_HEADER_BYTES as usize])?;
    let (mut header, mut record) = ([0; RECORD_HEADER_BYTES], Vec::new());
    while file.limit() > 0 {
        file.read_exact(&mut header)?;
        if files::checksum(&header[..24]) != header[24..28] {
            return Ok(false);
        }
        let lengths = header[..16].as_chunks().0.iter().map(|length| u64::from_le_bytes(*length));
        record.clear();
        (&mut file).take(lengths.fold(0, u64::saturating_add)).read_to_end(&mut record)?;
        if files::checksum(&record) != header[28..] {
            return Ok(false);
        }
    }
    Ok(true)
}
