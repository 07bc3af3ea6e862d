//! Reed-Solomon coding: any 32 of a set's 64 shreds give the rest.

use std::collections::BTreeMap;

use bytes::Bytes;
use reed_solomon_simd::rate::{HighRateDecoder, RateDecoder};
use reed_solomon_simd::{DecoderResult, EncoderResult, Error, ReedSolomonEncoder};
use sheaf_types::Digest;

use crate::locator::SmallSetEngine;
use crate::merkle::{self, LeafHasher};
use crate::set::DATA_SHREDS;
use crate::{DataSet, SetHeader, Shred};

/// Keeps the encoder's and the decoder's working space from one set to the next.
#[derive(Default)]
pub(crate) struct Coder {
    encoder: Option<ReedSolomonEncoder>,
    decoder: Option<HighRateDecoder<SmallSetEngine>>,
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
    pub fn commit(&mut self, header: SetHeader, data: Bytes) -> Result<DataSet, Error> {
        let coding = self.encode(&header, &data)?;
        let coding_root = merkle::root(&coding_leaves(&header, &coding));
        Ok(DataSet { header, coding_root, data })
    }

    /// As [`Coder::commit`], but keeps all 64 shreds, each with its proof. Also gives the set's root.
    pub fn split(&mut self, header: SetHeader, data: Bytes) -> Result<(DataSet, Digest, Vec<Shred>), Error> {
        let (size, coding) = (header.shred_size as usize, self.encode(&header, &data)?);
        let coding = Bytes::from(coding.recovery_iter().collect::<Vec<_>>().concat());
        let halves = [&data, &coding].map(|half| half.chunks_exact(size).map(|shred| half.slice_ref(shred)));
        let shreds: Vec<Bytes> = halves.into_iter().flatten().collect();
        let leaves = LeafHasher::new(&header).leaves(0, shreds.iter().map(|shred| &shred[..]));
        let first_leaf = leaves[0];
        let proofs = merkle::proofs(leaves);
        let (root, [.., coding_root]) = (merkle::root_from_proof(0, first_leaf, &proofs[0]), proofs[0]);
        let shred = |((position, data), proof)| Shred { header, position, data, proof };
        Ok((DataSet { header, coding_root, data }, root, (0..).zip(shreds).zip(proofs).map(shred).collect()))
    }

    /// The set that 32 shreds with verified proofs for `root` belong to; `None` if they are no codeword.
    pub fn recover(
        &mut self,
        header: SetHeader,
        root: Digest,
        shreds: &BTreeMap<u8, Shred>,
    ) -> Option<DataSet> {
        let held = |position: usize| shreds.get(&(position as u8)).map(|shred| &shred.data[..]);
        if let Some(all) = (0..DATA_SHREDS).map(held).collect::<Option<Vec<_>>>() {
            let [.., coding_root] = shreds.get(&0)?.proof;
            return Some(DataSet { header, coding_root, data: all.concat().into() });
        }
        let decoded = self.decode(&header, shreds).ok()?;
        let all =
            (0..DATA_SHREDS).map(|position| held(position).or_else(|| decoded.restored_original(position)));
        let data = all.collect::<Option<Vec<_>>>()?.concat();
        drop(decoded);
        // Encoding again exposes a proposer whose coding shreds do not match its data: the root differs.
        self.commit(header, data.into()).ok().filter(|set| set.root() == Some(root))
    }

    fn decode(
        &mut self,
        header: &SetHeader,
        shreds: &BTreeMap<u8, Shred>,
    ) -> Result<DecoderResult<'_>, Error> {
        let size = header.shred_size as usize;
        let decoder = match self.decoder.take() {
            Some(mut decoder) => decoder.reset(DATA_SHREDS, DATA_SHREDS, size).map(|()| decoder)?,
            None => HighRateDecoder::new(DATA_SHREDS, DATA_SHREDS, size, SmallSetEngine::default(), None)?,
        };
        let decoder = self.decoder.insert(decoder);
        for shred in shreds.values() {
            match usize::from(shred.position).checked_sub(DATA_SHREDS) {
                None => decoder.add_original_shard(shred.position.into(), &shred.data)?,
                Some(coding_position) => decoder.add_recovery_shard(coding_position, &shred.data)?,
            }
        }
        decoder.decode()
    }
}

fn coding_leaves(header: &SetHeader, coding: &EncoderResult<'_>) -> Vec<Digest> {
    LeafHasher::new(header).leaves(DATA_SHREDS as u8, coding.recovery_iter())
}
