//! Reads one of RocksDB's write-ahead logs, to learn which writes it holds and where it is broken.
//!
//! A log is a series of 32 KiB blocks. A batch is cut into fragments that stay within a block, and each fragment has a
//! checksum, a length and a kind. A batch starts with the sequence number of its first write, and their count.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::files::checksum;
use crate::schema::Table;

const BLOCK_BYTES: usize = 32 << 10;
const FRAGMENT_HEADER_BYTES: usize = 7;
/// This covers the sequence number, the count, and the first write's kind and column family.
const BATCH_HEAD_BYTES: usize = 14;

const WHOLE: u8 = 1;
const FIRST: u8 = 2;
const MIDDLE: u8 = 3;
const LAST: u8 = 4;
const PUT_IN_FAMILY: u8 = 5;

pub(super) enum Piece {
    Batch(Batch),
    /// These bytes are no part of any whole batch.
    Unreadable,
}

pub(super) struct Batch {
    pub first_sequence: u64,
    pub count: u64,
    /// This is true only if it is certain.
    pub was_synced: bool,
}

/// Shows `visit` each piece of the log in order, with the offset at which it starts.
pub(super) fn read(path: &Path, mut visit: impl FnMut(u64, Piece)) -> io::Result<()> {
    let (mut file, mut block, mut block_start) = (File::open(path)?, Vec::with_capacity(BLOCK_BYTES), 0);
    // This is the offset and the head of a batch whose last fragment has not come yet.
    let mut open: Option<(u64, Vec<u8>)> = None;
    while (&mut file).take(BLOCK_BYTES as u64).read_to_end(&mut block)? > 0 {
        let mut at = 0;
        while at < block.len() && BLOCK_BYTES - at >= FRAGMENT_HEADER_BYTES {
            let (offset, (size, fragment)) = (block_start + at as u64, fragment(&block[at..]));
            at += size;
            open = match (fragment, open.take()) {
                (Some((WHOLE | FIRST, _)), None) => Some((offset, Vec::new())),
                (Some((MIDDLE | LAST, _)), Some(begun)) => Some(begun),
                (_, begun) => {
                    visit(begun.map_or(offset, |(start, _)| start), Piece::Unreadable);
                    None
                }
            };
            if let (Some((kind, data)), Some((start, head))) = (fragment, &mut open) {
                head.extend(data.iter().take(BATCH_HEAD_BYTES - head.len()));
                if matches!(kind, WHOLE | LAST) {
                    visit(*start, batch(head).map_or(Piece::Unreadable, Piece::Batch));
                    open = None;
                }
            }
        }
        // Whatever a running node has added since would be read out of step with the blocks.
        if block.len() < BLOCK_BYTES {
            break;
        }
        block_start += BLOCK_BYTES as u64;
        block.clear();
    }
    open.into_iter().for_each(|(start, _)| visit(start, Piece::Unreadable));
    Ok(())
}

/// Returns where a log that may still be growing is broken, if a whole batch follows the break.
pub(super) fn inner_break(path: &Path) -> io::Result<Option<u64>> {
    let (mut first_break, mut is_followed) = (None, false);
    read(path, |offset, piece| match piece {
        Piece::Unreadable => _ = first_break.get_or_insert(offset),
        Piece::Batch(_) => is_followed = first_break.is_some(),
    })?;
    Ok(first_break.filter(|_| is_followed))
}

/// Returns how far to go on, with the kind and the data if the fragment is sound. It never searches for a fragment,
/// as a client's transaction could pose as one.
fn fragment(rest: &[u8]) -> (usize, Option<(u8, &[u8])>) {
    let Some(&[_, _, _, _, low, high, kind]) = rest.first_chunk() else { return (rest.len(), None) };
    let size = FRAGMENT_HEADER_BYTES + usize::from(u16::from_le_bytes([low, high]));
    match rest.get(..size).filter(|_| kind != 0) {
        None => (rest.len(), None),
        Some(whole) => {
            let is_sound = checksum(&whole[FRAGMENT_HEADER_BYTES - 1..]) == whole[..4];
            (size, is_sound.then_some((kind, &whole[FRAGMENT_HEADER_BYTES..])))
        }
    }
}

fn batch(head: &[u8]) -> Option<Batch> {
    let (sequence, rest) = head.split_first_chunk()?;
    let (count, first_write) = rest.split_first_chunk()?;
    // Column families are numbered in the order of their creation. Only the application's are written unsynced.
    let was_synced = matches!(*first_write, [PUT_IN_FAMILY, family]
        if Table::ALL.get(usize::from(family)).is_some_and(|table| !matches!(table, Table::App | Table::Undo)));
    let count = u32::from_le_bytes(*count).into();
    Some(Batch { first_sequence: u64::from_le_bytes(*sequence), count, was_synced })
}
