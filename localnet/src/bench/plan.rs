//! What to send, when, and in what portions.

use std::fmt;
use std::num::NonZero;
use std::str::FromStr;
use std::time::Duration;

use super::BenchArgs;

const BATCH_TXS: usize = 256;
const BATCH_BYTES: usize = 128 << 10;
const LARGEST_BATCH_BYTES: usize = 2 << 20;
const LARGEST_BATCH_TXS: usize = 1 << 15;
/// Each open request holds a connection, and many systems allow a process only 1,024 files.
const MAX_OPEN_REQUESTS: usize = 512;
const PEAK_OPEN_REQUESTS: usize = 128;
const HIGHEST_RATE: u64 = 100_000_000;
const NANOS_PER_SECOND: u128 = 1_000_000_000;

#[derive(Clone, Copy)]
pub enum Rate {
    Fixed(Schedule),
    /// Send more whenever an answer comes.
    Max,
}

/// Evenly spaced send times, from transaction 0 at time 0.
#[derive(Clone, Copy)]
pub struct Schedule {
    per_second: u64,
}

pub struct Plan {
    pub nodes: usize,
    pub rate: Rate,
    pub tx_size: usize,
    /// The transactions set so many keys, or with `None` are random bytes.
    pub keys: Option<NonZero<u64>>,
    pub warm_up: Duration,
    pub duration: Duration,
    batch_len: u64,
    pub requests_per_node: usize,
    /// These positions among the loaded nodes are slow ones, whose clients' latency is counted apart.
    pub slow_nodes: Vec<usize>,
}

impl Plan {
    pub fn new(args: &BenchArgs, rate: Rate, nodes: usize, slow_nodes: Vec<usize>) -> Self {
        let BenchArgs { warm_up, duration, .. } = *args;
        let tx_size = args.tx_size as usize;
        let usual_batch = (BATCH_BYTES / tx_size).clamp(1, BATCH_TXS);
        let most_requests = MAX_OPEN_REQUESTS.div_ceil(nodes);
        let (batch_len, requests_per_node) = match rate {
            Rate::Fixed(_) => (usual_batch, most_requests),
            Rate::Max => {
                let in_flight =
                    args.in_flight.map_or(PEAK_OPEN_REQUESTS * usual_batch, |count| count as usize);
                let share = in_flight.div_ceil(nodes);
                let requests = share.div_ceil(usual_batch).min(most_requests);
                (share / requests, requests)
            }
        };
        Self {
            nodes,
            rate,
            tx_size,
            keys: args.keys(),
            warm_up,
            duration,
            batch_len: batch_len as u64,
            requests_per_node,
            slow_nodes,
        }
    }

    /// An even load of transactions of the usual size, with no warm-up.
    pub fn steady(per_second: u64, duration: Duration, nodes: usize) -> Self {
        let (rate, requests_per_node) = (Rate::of(per_second), MAX_OPEN_REQUESTS.div_ceil(nodes));
        let (tx_size, batch_len) = (BATCH_BYTES / BATCH_TXS, BATCH_TXS as u64);
        Self {
            nodes,
            rate,
            tx_size,
            keys: None,
            warm_up: Duration::ZERO,
            duration,
            batch_len,
            requests_per_node,
            slow_nodes: Vec::new(),
        }
    }

    /// How many of the `due` transactions go in the next of `free` requests. Batches are equal, lest one node
    /// always get the remainder. They grow when requests run short, so an overload reaches the nodes.
    pub fn next_batch(&self, due: u64, free: usize) -> u64 {
        let largest = (LARGEST_BATCH_BYTES / self.tx_size).min(LARGEST_BATCH_TXS) as u64;
        match self.rate {
            Rate::Max => self.batch_len,
            Rate::Fixed(_) => due.div_ceil(due.div_ceil(self.batch_len).min(free as u64)).min(largest),
        }
    }

    pub fn end(&self) -> Duration {
        self.warm_up + self.duration
    }
}

impl Schedule {
    pub fn time_of(self, number: u64) -> Duration {
        Duration::from_nanos((u128::from(number) * NANOS_PER_SECOND / u128::from(self.per_second)) as u64)
    }

    /// How many transactions have a send time before `time`.
    pub fn count_before(self, time: Duration) -> u64 {
        (time.as_nanos() * u128::from(self.per_second)).div_ceil(NANOS_PER_SECOND) as u64
    }

    /// A short tick adds little latency; a long one makes fewer requests.
    pub fn tick(self) -> Duration {
        Duration::from_millis((self.per_second / 10_000).clamp(1, 5))
    }
}

impl Rate {
    pub const SWEEP: [Self; 6] =
        [Self::of(1000), Self::of(10_000), Self::of(25_000), Self::of(50_000), Self::of(75_000), Self::Max];

    const fn of(per_second: u64) -> Self {
        Self::Fixed(Schedule { per_second })
    }

    /// As `--rate` takes it.
    pub fn label(self) -> String {
        match self {
            Self::Fixed(schedule) => schedule.per_second.to_string(),
            Self::Max => "max".into(),
        }
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(per_second @ 1..=HIGHEST_RATE) => Ok(Self::of(per_second)),
            _ if text == "max" => Ok(Self::Max),
            _ => Err(format!("give a whole number from 1 to {HIGHEST_RATE}, or `max`")),
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(schedule) => write!(f, "at {} a second", schedule.per_second),
            Self::Max => f.write_str("as fast as they commit"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_transaction_falls_due_just_after_its_send_time() {
        for per_second in [1, 3, 1000, 149_999] {
            let schedule = Schedule { per_second };
            assert_eq!(schedule.count_before(Duration::from_secs(15)), 15 * per_second);
            for number in [0, 1, 2, 1_000_003] {
                let time = schedule.time_of(number);
                assert_eq!(schedule.count_before(time), number);
                assert_eq!(schedule.count_before(time + Duration::from_nanos(1)), number + 1);
            }
        }
    }
}
