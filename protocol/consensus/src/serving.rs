//! How fast a node answers each peer's requests for blocks and decisions.

use std::time::Duration;

use sheaf_types::{Committee, Time, ValidatorIndex};

/// Charged for every answer on top of its size, for the look-ups behind even an empty one.
const BYTES_PER_ANSWER: u64 = 16 << 10;
/// How much unused allowance a peer may save up.
const BURST: Duration = Duration::from_millis(250);

/// A token bucket for each peer, so that none can keep the disk and the uplink from the others.
pub struct ServingLimit {
    bytes_per_second: u64,
    /// When each peer will have paid for all that it has been sent.
    paid_up: Vec<Time>,
}

impl ServingLimit {
    pub fn new(committee: &Committee, bytes_per_second: u64) -> Self {
        Self { bytes_per_second: bytes_per_second.max(1), paid_up: vec![Time::default(); committee.size()] }
    }

    /// How long a request from `peer` must wait.
    pub fn delay(&self, peer: ValidatorIndex, now: Time) -> Duration {
        self.paid_up.get(peer.as_usize()).map_or(Duration::ZERO, |paid_up| *paid_up - (now + BURST))
    }

    pub fn charge(&mut self, peer: ValidatorIndex, answer_bytes: usize, now: Time) {
        let cost = Duration::from_micros(
            (answer_bytes as u64 + BYTES_PER_ANSWER) * 1_000_000 / self.bytes_per_second,
        );
        if let Some(paid_up) = self.paid_up.get_mut(peer.as_usize()) {
            *paid_up = now.max(*paid_up) + cost;
        }
    }
}

#[cfg(test)]
mod tests {
    use sheaf_fixtures::Network;

    use super::*;

    #[test]
    fn a_greedy_peer_gets_its_rate_and_delays_nobody_else() {
        let mut limit = ServingLimit::new(&Network::fast().committee, 10 << 20);
        let (greedy, other) = (ValidatorIndex(1), ValidatorIndex(2));
        let (mut now, mut sent) = (Time(Duration::from_secs(3600)), 0);
        while now < Time(Duration::from_secs(3610)) {
            limit.charge(greedy, 1 << 20, now);
            (now, sent) = (now + limit.delay(greedy, now), sent + 1);
            assert_eq!(limit.delay(other, now), Duration::ZERO);
        }
        assert!((98..=103).contains(&sent), "{sent} MiB in ten seconds");
    }
}
