//! The guardian's record on disk, updated in place with one sync.
//!
//! After a header page the file has two halves, and a save overwrites the older. Every 512-byte sector
//! carries its own checksum and the number of the save that wrote it. That tells the two kinds of damage
//! apart. A save that lost power leaves sound sectors of mixed numbers; its signature never left, so the
//! other half is right. An unsound sector is corruption, and the file is refused, because falling back
//! could forget a signature that did leave.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use sheaf_safety::{LoadError, SafetyData, SafetyStore};
use sheaf_types::Digest;

use crate::{ConfigError, files};

const FILE_NAME: &str = "safety.dat";
const MAGIC: &[u8; 12] = b"sheaf-safety";
const VERSION: u32 = 1;
/// Halves start on page boundaries, so that writing one never rewrites part of the other.
const PAGE: usize = 4096;
const SECTOR: usize = 512;
const CHECKSUM: usize = 16;
/// A sector is a checksum, the save's number and length (`u64` each), and this much data.
const SECTOR_DATA: usize = SECTOR - CHECKSUM - 16;
const MIN_HALF: usize = 4 * PAGE;

const NEVER_RECREATED: &str = "it records what this validator has signed, and signing without it could fork \
    the log, so it is never recreated; put the current file back (never an older copy)";

/// Holds an exclusive lock, so that two guardians cannot share one record.
pub struct SafetyFile {
    path: PathBuf,
    file: File,
    half_bytes: usize,
    current_half: usize,
    last_save: u64,
    _lock: File,
}

impl SafetyFile {
    /// Only for keys that were just made.
    pub(crate) fn create(dir: &Path) -> Result<(), ConfigError> {
        files::create(
            &dir.join(FILE_NAME),
            &whole_file(&SafetyData::for_new_keys().to_bytes(), 1),
            files::SECRET,
        )
    }

    pub fn open(dir: &Path) -> Result<(Self, SafetyData), ConfigError> {
        let path = dir.join(FILE_NAME);
        let lock = File::open(dir).map_err(ConfigError::io("open", dir))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                ConfigError::invalid(dir, None, "another node is running from this home; stop it first")
            }
            TryLockError::Error(cause) => ConfigError::io("lock", dir)(cause),
        })?;
        let mut file = open_to_update(&path).map_err(|cause| match cause.kind() {
            ErrorKind::NotFound => ConfigError::Missing { path: path.clone(), remedy: NEVER_RECREATED },
            _ => ConfigError::io("open", &path)(cause),
        })?;
        let mut bytes = Vec::new();
        // A killed process may have left its last save in the page cache alone.
        let read = file.read_to_end(&mut bytes).and_then(|_| file.sync_all()).and_then(|()| lock.sync_all());
        read.map_err(ConfigError::io("read", &path))?;
        let found = read_file(&bytes)
            .map_err(|error| ConfigError::invalid(&path, None, format!("{error}; {NEVER_RECREATED}")))?;
        let Found { data, half_bytes, current_half, last_save } = found;
        Ok((Self { path, file, half_bytes, current_half, last_save, _lock: lock }, data))
    }

    fn write(&mut self, data: &[u8]) -> Result<(), ConfigError> {
        self.last_save += 1;
        if used_bytes(data.len()) > self.half_bytes {
            let bytes = whole_file(data, self.last_save);
            files::replace_with_mode(&self.path, &bytes, files::SECRET)?;
            self.file = open_to_update(&self.path).map_err(ConfigError::io("open", &self.path))?;
            (self.half_bytes, self.current_half) = ((bytes.len() - PAGE) / 2, 0);
            return Ok(());
        }
        let half = 1 - self.current_half;
        let offset = PAGE + half * self.half_bytes;
        let sectors = sectors(data, self.last_save, offset, used_bytes(data.len()));
        let written = self.file.write_all_at(&sectors, offset as u64).and_then(|()| self.file.sync_data());
        written.map_err(ConfigError::io("write", &self.path))?;
        self.current_half = half;
        Ok(())
    }
}

impl SafetyStore for SafetyFile {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        self.write(&data.to_bytes()).map_err(|error| error.to_string())
    }
}

fn open_to_update(path: &Path) -> std::io::Result<File> {
    OpenOptions::new().read(true).write(true).open(path)
}

fn used_bytes(data_bytes: usize) -> usize {
    data_bytes.div_ceil(SECTOR_DATA).saturating_mul(SECTOR)
}

/// The header, `data` in the first half with room to grow, and an empty second half.
fn whole_file(data: &[u8], save: u64) -> Vec<u8> {
    let half = (2 * used_bytes(data.len())).next_multiple_of(PAGE).max(MIN_HALF);
    let mut header = [&MAGIC[..], &VERSION.to_le_bytes(), &(half as u64).to_le_bytes()].concat();
    header.resize(PAGE, 0);
    [header, sectors(data, save, PAGE, half), sectors(&[], 0, PAGE + half, half)].concat()
}

fn sectors(data: &[u8], save: u64, offset: usize, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    let mut chunks = data.chunks(SECTOR_DATA);
    for (number, sector) in bytes.chunks_exact_mut(SECTOR).enumerate() {
        let (sum, body) = sector.split_at_mut(CHECKSUM);
        let content =
            [&save.to_le_bytes()[..], &(data.len() as u64).to_le_bytes(), chunks.next().unwrap_or_default()]
                .concat();
        body[..content.len()].copy_from_slice(&content);
        sum.copy_from_slice(&checksum(offset + number * SECTOR, body)[..CHECKSUM]);
    }
    bytes
}

fn checksum(offset: usize, body: &[u8]) -> [u8; 32] {
    Digest::of_bytes("sheaf/safety-sector", &[&(offset as u64).to_le_bytes(), body].concat()).0
}

struct Found {
    data: SafetyData,
    half_bytes: usize,
    current_half: usize,
    last_save: u64,
}

struct Sector<'a> {
    save: u64,
    length: usize,
    data: &'a [u8],
}

fn read_file(bytes: &[u8]) -> Result<Found, LoadError> {
    let (magic, rest) = bytes.split_first_chunk().ok_or(LoadError::Truncated)?;
    let (version, rest) = rest.split_first_chunk().ok_or(LoadError::Truncated)?;
    if magic != MAGIC {
        return Err(LoadError::Malformed("it is not a guardian's record".into()));
    }
    if u32::from_le_bytes(*version) != VERSION {
        return Err(LoadError::UnknownVersion(u32::from_le_bytes(*version)));
    }
    let half_bytes = take_u64(rest)?.0 as usize;
    let halves =
        bytes.get(PAGE..).filter(|halves| halves.len() / 2 >= half_bytes).ok_or(LoadError::Truncated)?;
    if half_bytes < MIN_HALF || !half_bytes.is_multiple_of(PAGE) || halves.len() != 2 * half_bytes {
        return Err(LoadError::Malformed("its size is not what its header says".into()));
    }
    let read = |(number, sector)| read_sector(PAGE + number * SECTOR, sector);
    let sectors: Vec<Sector<'_>> =
        halves.chunks_exact(SECTOR).enumerate().map(read).collect::<Result<_, _>>()?;
    let whole_saves = sectors
        .chunks(half_bytes / SECTOR)
        .enumerate()
        .filter_map(|(half, sectors)| Some((whole_save(sectors)?, half)));
    let ((_, data), current_half) = whole_saves.max().ok_or(LoadError::Checksum)?;
    // A torn save's number is never used again, or its sectors could pass for part of the next.
    let last_save = sectors.iter().map(|sector| sector.save).max().unwrap_or(0);
    Ok(Found { data: SafetyData::from_bytes(&data)?, half_bytes, current_half, last_save })
}

fn read_sector(offset: usize, sector: &[u8]) -> Result<Sector<'_>, LoadError> {
    let (sum, body) = sector.split_at(CHECKSUM);
    if *sum != checksum(offset, body)[..CHECKSUM] {
        return Err(LoadError::Checksum);
    }
    let (save, rest) = take_u64(body)?;
    let (length, data) = take_u64(rest)?;
    Ok(Sector { save, length: length as usize, data })
}

/// The number and content of the save in a half, unless it was torn.
fn whole_save(half: &[Sector<'_>]) -> Option<(u64, Vec<u8>)> {
    let Sector { save, length, .. } = *half.first()?;
    let used = half.get(..used_bytes(length) / SECTOR)?;
    let data = used.iter().flat_map(|sector| sector.data).copied().take(length);
    used.iter().all(|sector| sector.save == save).then(|| (save, data.collect()))
}

fn take_u64(bytes: &[u8]) -> Result<(u64, &[u8]), LoadError> {
    let (number, rest) = bytes.split_first_chunk().ok_or(LoadError::Truncated)?;
    Ok((u64::from_le_bytes(*number), rest))
}
