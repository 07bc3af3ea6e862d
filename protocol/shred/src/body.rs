//! What a block's data shreds spell out.
//!
//! In order: the length of the index as a little-endian `u32`; the index, in BCS; the transactions, back to
//! back; and zeros up to a multiple of 64 bytes.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::{Feature, MAX_TRANSACTION_BYTES, Observations, Parameters, decode, encode};

use crate::set::{DATA_SHREDS, MAX_SET_BYTES};

pub const MAX_BLOCK_TRANSACTIONS: usize = 1 << 16;
/// Executing a transaction costs much the same whatever its size, so a block's room is also counted in these.
const BYTES_PER_PLACE: u64 = 256;
/// Each data shred has an even size.
const ALIGNMENT: usize = 2 * DATA_SHREDS;

#[derive(Serialize, Deserialize)]
struct Index {
    timestamp_ms: u64,
    lengths: Vec<u32>,
    #[serde(with = "sheaf_types::appendix")]
    observations: Observations,
}

/// A block's timestamp and transactions.
pub struct Body {
    index: Index,
    payload: Bytes,
}

impl Body {
    pub(crate) fn write(timestamp_ms: u64, observations: Observations, transactions: &[Bytes]) -> Bytes {
        let lengths = transactions.iter().map(|transaction| transaction.len() as u32).collect();
        let index = encode(&Index { timestamp_ms, lengths, observations });
        let payload_bytes: usize = transactions.iter().map(Bytes::len).sum();
        let size = (size_of::<u32>() + index.len() + payload_bytes).next_multiple_of(ALIGNMENT);
        let mut data = Vec::with_capacity(size);
        data.extend_from_slice(&(index.len() as u32).to_le_bytes());
        data.extend_from_slice(&index);
        transactions.iter().for_each(|transaction| data.extend_from_slice(transaction));
        data.resize(size, 0);
        data.into()
    }

    /// `None` unless `data` is exactly what an honest proposer could have written.
    pub(crate) fn read(data: &Bytes) -> Option<Self> {
        let (index_length, rest) = data.split_first_chunk()?;
        let (index, rest) = rest.split_at_checked(u32::from_le_bytes(*index_length) as usize)?;
        let index: Index = decode(index).ok()?;
        let lengths = || index.lengths.iter().map(|length| *length as usize);
        if index.lengths.len() > MAX_BLOCK_TRANSACTIONS
            || !lengths().all(|length| (1..=MAX_TRANSACTION_BYTES).contains(&length))
        {
            return None;
        }
        let (payload, padding) = rest.split_at_checked(lengths().sum())?;
        let is_padding = padding.len() < ALIGNMENT && padding.iter().all(|byte| *byte == 0);
        is_padding.then(|| Self { payload: data.slice_ref(payload), index })
    }

    /// Returns the most transactions in a valid block. The lengths of those that the feature rules out leave room
    /// in the index for observations.
    pub fn max_transactions(parameters: &Parameters) -> usize {
        match parameters.has(Feature::DeferredLanes) {
            true => ((parameters.max_block_bytes / BYTES_PER_PLACE) as usize).min(MAX_BLOCK_TRANSACTIONS / 2),
            false => MAX_BLOCK_TRANSACTIONS,
        }
    }

    pub(crate) fn max_data_bytes(parameters: &Parameters) -> usize {
        parameters.max_block_bytes as usize + size_of::<u32>() * MAX_BLOCK_TRANSACTIONS + 2 * ALIGNMENT
    }

    /// Each set costs a signature check, perhaps a decoding, and 64 frames at every hop, however small it is.
    /// So a block may have only about four times as many as it needs.
    pub(crate) fn max_sets(parameters: &Parameters) -> usize {
        4 * Self::max_data_bytes(parameters).div_ceil(MAX_SET_BYTES)
    }

    pub fn timestamp_ms(&self) -> u64 {
        self.index.timestamp_ms
    }

    pub(crate) fn observations(&self) -> &Observations {
        &self.index.observations
    }

    /// The transactions, back to back.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }

    pub fn transactions(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        let mut rest = &self.payload[..];
        self.index.lengths.iter().map(move |length| {
            let (transaction, after) = rest.split_at(*length as usize);
            rest = after;
            transaction
        })
    }
}
