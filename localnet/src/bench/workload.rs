use std::num::NonZero;
use std::ops::Range;

use clap::ValueEnum;
use serde::Serialize;
use sheaf_client::{Batch, TxHash};

/// Random-looking transactions, each a function of its number. The audit makes them again, so the
/// load need neither keep nor hash them.
#[derive(Clone, Copy)]
pub struct Workload {
    seed: u64,
    tx_size: usize,
    /// With this, each transaction is `key=value` for one of so many keys.
    keys: Option<NonZero<u64>>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum WorkloadKind {
    /// Random bytes, for no application
    Bytes,
    /// `key=value` over random keys, for `--app kv` with the hash index
    Kv,
}

impl Workload {
    /// The first word is what makes a transaction unique.
    pub const MIN_TX_SIZE: i64 = 8;
    /// A key and its `=` take the first three words, and the fourth is then the unique one.
    pub const MIN_KV_SIZE: u32 = 32;

    pub fn new(seed: u64, tx_size: usize) -> Self {
        Self { seed, tx_size, keys: None }
    }

    pub fn over_keys(self, keys: Option<NonZero<u64>>) -> Self {
        Self { keys, ..self }
    }

    pub fn batch(self, numbers: Range<u64>) -> Batch {
        let mut batch = Batch::with_capacity((numbers.end - numbers.start) as usize, self.tx_size);
        self.generate(numbers, |tx| batch.push(tx));
        batch
    }

    pub fn hashes(self, numbers: Range<u64>) -> Vec<TxHash> {
        let mut hashes = Vec::new();
        self.generate(numbers, |tx| hashes.push(TxHash::of(tx)));
        hashes
    }

    fn generate(self, numbers: Range<u64>, mut emit: impl FnMut(&[u8])) {
        let mut words = vec![[0; 8]; self.tx_size.div_ceil(8)];
        let mut counter = self.seed.wrapping_add(numbers.start.wrapping_mul(words.len() as u64));
        for _ in numbers {
            for word in &mut words {
                *word = split_mix(counter).to_le_bytes();
                counter = counter.wrapping_add(1);
            }
            if let Some(keys) = self.keys {
                // Scrambling spreads the keys as hashes are, and leaves them the same in every run.
                let key = split_mix(u64::from_le_bytes(words[0]) % keys);
                let digit = |place: usize| b"0123456789abcdef"[(key >> (4 * place)) as usize % 16];
                words.as_flattened_mut()[..16].copy_from_slice(&std::array::from_fn::<_, 16, _>(digit));
                words[2][0] = b'=';
            }
            emit(&words.as_flattened()[..self.tx_size]);
        }
    }
}

/// SplitMix64's output for a counter. It is a bijection, so no word repeats within a run.
fn split_mix(counter: u64) -> u64 {
    let word = counter.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn transactions_are_unique_and_do_not_depend_on_batching() {
        for tx_size in [8, 13, 512] {
            let workload = Workload::new(u64::MAX - 100, tx_size);
            let all = workload.hashes(0..1000);
            assert_eq!(all.iter().collect::<HashSet<_>>().len(), 1000);
            assert_eq!(workload.hashes(400..410), all[400..410]);
        }
    }

    #[test]
    fn kv_transactions_are_unique_and_set_the_same_keys_in_every_run() {
        let keys_of = |seed| {
            let workload = Workload::new(seed, Workload::MIN_KV_SIZE as usize).over_keys(NonZero::new(50));
            assert_eq!(workload.hashes(0..1000).iter().collect::<HashSet<_>>().len(), 1000);
            let mut keys = HashSet::new();
            workload.generate(0..1000, |tx| {
                keys.extend(tx.split(|byte| *byte == b'=').next().map(<[u8]>::to_vec))
            });
            keys
        };
        assert_eq!((keys_of(1).len(), keys_of(1)), (50, keys_of(1 << 40)));
    }

    #[test]
    fn every_byte_value_is_about_as_common() {
        let mut counts = [0; 256];
        Workload::new(0, 512)
            .generate(0..500, |tx| tx.iter().for_each(|&byte| counts[usize::from(byte)] += 1));
        assert!(counts.iter().all(|count| (850..1150).contains(count)), "{counts:?}");
    }
}
