//! Whether to send a block straight to every peer, or through relays.

use std::time::Duration;

use crate::MAX_SET_BYTES;
use crate::set::DATA_SHREDS;

/// A shred's header, proof and signature.
const SHRED_OVERHEAD_BYTES: f64 = 340.0;
/// What a receiver spends on decoding, for any set and for each byte.
const DECODE_SECONDS: f64 = 0.0002;
const DECODE_BYTES_PER_SECOND: f64 = 300e6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// One hop, for a copy of the block for each peer.
    Direct,
    /// Two hops or more, for an upload of twice the block however many peers there are.
    Relay,
}

/// A node's own policy. Its peers take either route from it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dissemination {
    /// Whichever should arrive sooner, block by block.
    #[default]
    Auto,
    Direct,
    Relay,
}

/// What a proposer knows of the network.
#[derive(Clone, Copy, Debug)]
pub struct Uplink {
    pub peers: usize,
    pub bytes_per_second: u64,
    pub round_trip: Duration,
}

impl Uplink {
    /// How many bytes a proposer should have uncommitted: what it can send in a slot's four delays, or a block and
    /// a half. More would only queue, until blocks missed their slots and the network spent its time repairing them.
    pub fn window(self, max_block_bytes: u64) -> u64 {
        // Relaying uploads each byte twice, however many peers there are.
        let copies = self.peers.clamp(1, 2) as u128;
        let on_the_wire =
            u128::from(self.bytes_per_second) * 2 * self.round_trip.as_micros() / (1_000_000 * copies);
        u64::try_from(on_the_wire).unwrap_or(u64::MAX).max(max_block_bytes + max_block_bytes / 2)
    }
}

impl Dissemination {
    pub fn route(self, block_bytes: usize, uplink: Uplink) -> Route {
        match self {
            Self::Relay => Route::Relay,
            Self::Auto if relay_seconds(block_bytes, uplink) < direct_seconds(block_bytes, uplink) => {
                Route::Relay
            }
            Self::Auto | Self::Direct => Route::Direct,
        }
    }
}

/// Until the last peer has the block, leaving out the hop that both routes take.
fn direct_seconds(block_bytes: usize, uplink: Uplink) -> f64 {
    uplink.peers as f64 * block_bytes as f64 / uplink.bytes_per_second as f64
}

/// The proposer uploads all the shreds once, and then each relay its share to every peer: as much again.
fn relay_seconds(block_bytes: usize, uplink: Uplink) -> f64 {
    let (bytes, sets) = (block_bytes as f64, block_bytes.div_ceil(MAX_SET_BYTES).max(1) as f64);
    let shred_bytes = 2.0 * (bytes + sets * DATA_SHREDS as f64 * SHRED_OVERHEAD_BYTES);
    let decoding = sets * DECODE_SECONDS + bytes / DECODE_BYTES_PER_SECOND;
    2.0 * shred_bytes / uplink.bytes_per_second as f64 + uplink.round_trip.as_secs_f64() / 2.0 + decoding
}
