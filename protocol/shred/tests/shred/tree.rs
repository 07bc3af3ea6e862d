//! A second, plain implementation of a set's tree, which also lets a test play a proposer that cheats.

use sheaf_shred::Shred;
use sheaf_types::Digest;

fn keyed(key: Digest, bytes: &[u8]) -> Digest {
    Digest(*blake3::keyed_hash(&key.0, bytes).as_bytes())
}

/// Gives 64 shreds the proofs of one tree over them, whatever they hold.
pub fn reprove(shreds: &mut [Shred]) {
    let leaf = |shred: &Shred| {
        keyed(keyed(Digest::of("sheaf/shred-leaf", &shred.header), &[shred.position]), &shred.data)
    };
    let join = |pair: &[Digest]| keyed(Digest::of("sheaf/shred-node", &()), &[pair[0].0, pair[1].0].concat());
    let mut level: Vec<Digest> = shreds.iter().map(leaf).collect();
    for height in 0..6 {
        for (position, shred) in shreds.iter_mut().enumerate() {
            shred.proof[height] = level[(position >> height) ^ 1];
        }
        level = level.chunks(2).map(join).collect();
    }
}
