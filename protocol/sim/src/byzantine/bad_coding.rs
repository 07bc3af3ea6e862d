//! Signs a tree whose coding shreds do not match its data. Whoever gets all the data has a valid block, and
//! whoever decodes finds the fault, so honest nodes disagree and repair has to settle it.

use sheaf_shred::{DataSet, Parcel, Piece, Seal, Shred};
use sheaf_types::Digest;

use super::kit::Kit;
use super::publication::{DATA_SHREDS, Publication};

/// One block, in the forms in which it can be sent.
pub(super) struct Miscoded {
    /// Addressed to their first hops, the data first.
    pub shreds: Vec<Parcel>,
    pub data: Parcel,
    pub seal: Option<Parcel>,
}

pub(super) fn publish(kit: &mut Kit, block: &Publication) {
    let plot = kit.plot(block.slot);
    // Sound blocks in between give its lane something to build on.
    let miscoded = if kit.rng.bool() { miscode(kit, block) } else { None };
    let Some(Miscoded { mut shreds, data, seal }) = miscoded else {
        return kit.post(&block.parcels, &block.audience);
    };
    kit.rng.shuffle(&mut shreds);
    if plot.tactic.is_multiple_of(4) {
        kit.post(&shreds, &kit.peers());
    } else {
        let (favoured, others) = plot.split(&block.audience);
        let enough: Vec<_> =
            shreds.into_iter().take(DATA_SHREDS).map(|shred| kit.to_all(shred.piece)).collect();
        kit.post(&[data], &favoured);
        kit.post(&enough, &others);
    }
    kit.post(seal.as_slice(), &block.audience);
}

/// It builds its own block, as a node that sends directly makes no coding shreds to spoil.
pub(super) fn miscode(kit: &mut Kit, original: &Publication) -> Option<Miscoded> {
    let (_, block) = kit.build_block(original.slot, original.parent)?;
    let set = block.sets.first()?;
    let mut shreds = kit.shredder.split(set).ok()?;
    // With one bad shred most decodings give the right data, and only encoding again shows the fault.
    let spoilt = if kit.rng.bool() { 1 } else { DATA_SHREDS };
    for shred in shreds.iter_mut().rev().take(spoilt) {
        shred.data = shred.data.iter().map(|byte| byte ^ kit.rng.u8(1..)).collect();
    }
    prove(&mut shreds);
    let (root, [.., coding_root]) = (shreds.first()?.root()?, shreds.first()?.proof);
    let signature = kit.sign(original.slot, set.header.part(), root)?;
    Some(Miscoded {
        shreds: kit.to_first_hops(shreds)?,
        data: kit.to_all(Piece::Set(DataSet { coding_root, ..set.clone() }, signature)),
        seal: block.seal.and_then(|_| kit.sealed(Seal::new(&set.header, original.parent.id, &[root]))),
    })
}

/// Gives a set's shreds the proofs of one tree over them. The shredder will do that only for a codeword.
fn prove(shreds: &mut [Shred]) {
    let keyed = |key: Digest, bytes: &[u8]| Digest(*blake3::keyed_hash(&key.0, bytes).as_bytes());
    let leaf = |shred: &Shred| {
        keyed(keyed(Digest::of("sheaf/shred-leaf", &shred.header), &[shred.position]), &shred.data)
    };
    let node_key = Digest::of("sheaf/shred-node", &());
    let mut level: Vec<Digest> = shreds.iter().map(leaf).collect();
    for height in 0..shreds.len().ilog2() as usize {
        for (position, shred) in shreds.iter_mut().enumerate() {
            shred.proof[height] = level[(position >> height) ^ 1];
        }
        level = level
            .chunks_exact(2)
            .map(|pair| keyed(node_key, [pair[0].0, pair[1].0].as_flattened()))
            .collect();
    }
}
