//! The trees down which shreds are relayed. Every node computes the same ones, in integers only.

use sheaf_types::{Committee, Digest, Stake, ValidatorIndex};

use crate::SetHeader;
use crate::set::DATA_SHREDS;

const SHREDS: usize = 2 * DATA_SHREDS;

/// The 64 trees of one FEC set. In each, the proposer sends to one first hop, and below that every
/// validator forwards to `relay_fan_out` others, with more stake nearer the top.
pub struct RelayTree {
    seed: Digest,
    proposer: ValidatorIndex,
    first_hops: [ValidatorIndex; SHREDS],
}

impl RelayTree {
    pub fn new(set: &SetHeader, committee: &Committee) -> Self {
        let seed = Digest::of(
            "sheaf/relay",
            &(committee.genesis(), set.epoch, set.slot, set.proposer, set.fec_set_index),
        );
        Self { seed, proposer: set.proposer, first_hops: allot(seed, set.proposer, committee) }
    }

    /// Those to whom `sender` sends the shred at `position`.
    pub fn children(
        &self,
        sender: ValidatorIndex,
        position: u8,
        committee: &Committee,
    ) -> Vec<ValidatorIndex> {
        let Some(&first_hop) = self.first_hops.get(usize::from(position)) else { return Vec::new() };
        if sender == self.proposer && first_hop != sender {
            return vec![first_hop];
        }
        let fan_out = committee.parameters().relay_fan_out as usize;
        let rest = committee.validators().filter(|other| ![self.proposer, first_hop].contains(other));
        if committee.size() - 1 - usize::from(first_hop != self.proposer) <= fan_out {
            return if sender == first_hop { rest.collect() } else { Vec::new() };
        }
        let mut draws = Draws::new(self.seed, Some(position));
        let mut rest: Vec<_> =
            rest.map(|other| (draws.next() / u128::from(committee.stake(other)), other)).collect();
        rest.sort_unstable();
        let place = rest.iter().position(|(_, other)| *other == sender).map_or(0, |index| index + 1);
        rest.into_iter().skip(place * fan_out).take(fan_out).map(|(_, child)| child).collect()
    }
}

/// Lays the stakes end to end in a random order, and takes 64 evenly spaced points. Each validator then
/// relays its share to within one shred, where independent draws would now and then give a faulty third
/// more than half.
fn allot(seed: Digest, proposer: ValidatorIndex, committee: &Committee) -> [ValidatorIndex; SHREDS] {
    // A proposer with over a quarter of the stake relays some itself, or a faulty third of all the stake
    // could be half of the others'.
    let others = committee.total_stake() - committee.stake(proposer);
    let own_share = (3 * committee.total_stake()).div_ceil(4).saturating_sub(others);
    let weight =
        |validator| -> Stake { if validator == proposer { own_share } else { committee.stake(validator) } };
    let total = u128::from(others + own_share);

    let mut draws = Draws::new(seed, None);
    let mut order: Vec<_> = committee.validators().map(|validator| (draws.next(), validator)).collect();
    order.sort_unstable();
    let mut reached = 0;
    let mut extend = |(_, validator): &(u128, ValidatorIndex)| {
        reached += u128::from(weight(*validator)) * SHREDS as u128;
        reached
    };
    let ends: Vec<u128> = order.iter().map(&mut extend).collect();
    let offset = draws.next() % total;
    std::array::from_fn(|shred| order[ends.partition_point(|end| *end <= offset + shred as u128 * total)].1)
}

/// Random numbers from BLAKE3's output stream.
struct Draws {
    stream: blake3::OutputReader,
    buffer: [[u8; 16]; 64],
    used: usize,
}

impl Draws {
    fn new(seed: Digest, position: Option<u8>) -> Self {
        let stream = blake3::Hasher::new_keyed(&seed.0).update(position.as_slice()).finalize_xof();
        Self { stream, buffer: [[0; 16]; 64], used: 64 }
    }

    fn next(&mut self) -> u128 {
        if self.used == self.buffer.len() {
            self.stream.fill(self.buffer.as_flattened_mut());
            self.used = 0;
        }
        self.used += 1;
        u128::from_le_bytes(self.buffer[self.used - 1])
    }
}
