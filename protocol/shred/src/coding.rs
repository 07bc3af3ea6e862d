//! Reed-Solomon coding: any 32 of a set's 64 shreds give the rest.

use std::collections::BTreeMap;

use bytes::Bytes;
use reed_solomon_simd::{EncoderResult, Error, ReedSolomonDecoder, ReedSolomonEncoder};
use sheaf_types::Digest;

use crate::merkle::{self, LeafHasher};
use crate::set::DATA_SHREDS;
use crate::{DataSet, SetHeader, Shred};

/// Keeps the encoder's working space from one set to the next.
#[derive(Default)]
pub(crate) struct Coder {
    encoder: Option<ReedSolomonEncoder>,
}

impl Coder {
    fn encode(&mut self, header: &SetHeader, data: &[u8]) -> Result<EncoderResult<'_>, Error> {
        let size = header.shred_size as usize;
        let encoder = match self.encoder.take() {
            Some(mut encoder) => encoder.reset(DATA_SHREDS, DATA_SHREDS, size).map(|()| encoder)?,
            None => ReedSolomonEncoder::new(DATA_SHREDS, DATA_SHREDS, size)?,
        };
        let encoder = self.encoder.insert(encoder);
        data.chunks_exact(size).try_for_each(|shred| encoder.add_original_shard(shred))?;
        encoder.encode()
    }

    /// Encodes `data`, and commits to the coding shreds.
    pub fn seal(&mut self, header: SetHeader, data: Bytes) -> Result<DataSet, Error> {
        let coding = self.encode(&header, &data)?;
        let coding_root = merkle::root(&coding_leaves(&header, &coding));
        Ok(DataSet { header, coding_root, data })
    }

    /// All 64 shreds of a well-formed set, each with its proof.
    pub fn split(&mut self, set: &DataSet) -> Result<Vec<Shred>, Error> {
        let coding = self.encode(&set.header, &set.data)?;
        let proofs = merkle::proofs([set.data_leaves(), coding_leaves(&set.header, &coding)].concat());
        let data = set.data_shreds().map(|shred| set.data.slice_ref(shred));
        let shreds = data.chain(coding.recovery_iter().map(Bytes::copy_from_slice));
        let shred = |((position, data), proof)| Shred { header: set.header, position, data, proof };
        Ok((0..).zip(shreds).zip(proofs).map(shred).collect())
    }

    /// The set that 32 verified shreds belong to.
    pub fn recover(&mut self, header: SetHeader, shreds: &BTreeMap<u8, Shred>) -> Result<DataSet, Error> {
        let data_shred = |position: usize| shreds.get(&(position as u8));
        let mut data = Vec::with_capacity(header.data_bytes());
        if let Some(all) = (0..DATA_SHREDS).map(data_shred).collect::<Option<Vec<_>>>() {
            all.iter().for_each(|shred| data.extend_from_slice(&shred.data));
            let [.., coding_root] = all[0].proof;
            return Ok(DataSet { header, coding_root, data: data.into() });
        }
        let mut decoder = ReedSolomonDecoder::new(DATA_SHREDS, DATA_SHREDS, header.shred_size as usize)?;
        for shred in shreds.values() {
            match usize::from(shred.position).checked_sub(DATA_SHREDS) {
                None => decoder.add_original_shard(shred.position.into(), &shred.data)?,
                Some(coding_position) => decoder.add_recovery_shard(coding_position, &shred.data)?,
            }
        }
        let decoded = decoder.decode()?;
        for position in 0..DATA_SHREDS {
            let held = data_shred(position).map(|shred| &shred.data[..]);
            data.extend_from_slice(held.or_else(|| decoded.restored_original(position)).unwrap_or_default());
        }
        // Encoding again exposes a proposer whose coding shreds do not match its data: the root differs.
        self.seal(header, data.into())
    }
}

fn coding_leaves(header: &SetHeader, coding: &EncoderResult<'_>) -> Vec<Digest> {
    LeafHasher::new(header).leaves(DATA_SHREDS as u8, coding.recovery_iter())
}
