use std::ops::Range;

use sheaf_client::{Batch, TxHash};

/// Random-looking transactions, each a function of its number. The audit makes them again, so the
/// load need neither keep nor hash them.
#[derive(Clone, Copy)]
pub struct Workload {
    seed: u64,
    tx_size: usize,
}

impl Workload {
    /// The first word is what makes a transaction unique.
    pub const MIN_TX_SIZE: i64 = 8;

    pub fn new(seed: u64, tx_size: usize) -> Self {
        Self { seed, tx_size }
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
    fn every_byte_value_is_about_as_common() {
        let mut counts = [0; 256];
        Workload::new(0, 512)
            .generate(0..500, |tx| tx.iter().for_each(|&byte| counts[usize::from(byte)] += 1));
        assert!(counts.iter().all(|count| (850..1150).contains(count)), "{counts:?}");
    }
}
