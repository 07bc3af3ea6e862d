//! The layout of `safety.dat`, which lets a save cost one sync.
//!
//! After a header page the file has two halves, and a save overwrites the older. Every 512-byte sector
//! carries its own checksum and the number of the save that wrote it. That tells the two kinds of damage
//! apart. A save that lost power leaves sound sectors of mixed numbers; its signature never left, so the
//! other half is right. An unsound sector is corruption, and the file is refused, because falling back
//! could forget a signature that did leave.

use sheaf_safety::{LoadError, SafetyData};
use sheaf_types::Digest;

const MAGIC: &[u8; 12] = b"sheaf-safety";
const VERSION: u32 = 1;
/// Halves start on page boundaries, so that writing one never rewrites part of the other.
pub(crate) const PAGE: usize = 4096;
const SECTOR: usize = 512;
const CHECKSUM: usize = 16;
/// A sector is a checksum, the save's number and length (`u64` each), and this much data.
const SECTOR_DATA: usize = SECTOR - CHECKSUM - 16;
const MIN_HALF: usize = 4 * PAGE;

pub(crate) fn used_bytes(data_bytes: usize) -> usize {
    data_bytes.div_ceil(SECTOR_DATA).saturating_mul(SECTOR)
}

/// Lays out a new file: the header, `data` in the first half with room to grow, and an empty second half.
pub(crate) fn whole_file(data: &[u8], save: u64) -> Vec<u8> {
    let half = (2 * used_bytes(data.len())).next_multiple_of(PAGE).max(MIN_HALF);
    let mut header = [&MAGIC[..], &VERSION.to_le_bytes(), &(half as u64).to_le_bytes()].concat();
    header.resize(PAGE, 0);
    [header, sectors(data, save, PAGE, half), sectors(&[], 0, PAGE + half, half)].concat()
}

pub(crate) fn sectors(data: &[u8], save: u64, offset: usize, size: usize) -> Vec<u8> {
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

pub(crate) struct Found {
    pub data: SafetyData,
    pub half_bytes: usize,
    pub current_half: usize,
    pub last_save: u64,
}

struct Sector<'a> {
    save: u64,
    length: usize,
    data: &'a [u8],
}

pub(crate) fn read_file(bytes: &[u8]) -> Result<Found, LoadError> {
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

/// Returns the number and content of the save in a half, unless it was torn.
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
