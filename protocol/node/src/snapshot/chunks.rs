//! A snapshot as peers fetch it: in chunks, each listed in a manifest by its hash.

use std::io;

use sheaf_consensus::{CHUNK_BYTES, Manifest};
use sheaf_types::Epoch;

/// A snapshot that has been written out for peers.
pub trait Body: Send {
    /// Returns the bytes of one chunk. Past the end there are none.
    fn chunk(&self, index: u32) -> io::Result<Vec<u8>>;
}

impl Body for Vec<u8> {
    fn chunk(&self, index: u32) -> io::Result<Vec<u8>> {
        Ok(self.chunks(CHUNK_BYTES).nth(index as usize).unwrap_or_default().to_vec())
    }
}

pub fn chunk_offset(index: u32) -> u64 {
    u64::from(index) * CHUNK_BYTES as u64
}

pub fn manifest(epoch: Epoch, body: &dyn Body) -> io::Result<Manifest> {
    let chunks = (0..).map(|index| body.chunk(index));
    let present = chunks.take_while(|chunk| !chunk.as_ref().is_ok_and(Vec::is_empty));
    let chunks = present.map(|chunk| Ok(Manifest::hash_chunk(&chunk?))).collect::<io::Result<_>>()?;
    Ok(Manifest { epoch, chunks })
}
