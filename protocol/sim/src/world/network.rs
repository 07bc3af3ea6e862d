//! Links between hosts: three ordered streams each way, and the damage that can be done to them.

use std::time::Duration;

use fastrand::Rng;
use sheaf_consensus::Packet;
use sheaf_types::Time;

use crate::chance::between;
use crate::{Host, Scenario};

/// What is wrong with one direction of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Damage {
    #[default]
    None,
    /// There is no connection.
    Severed,
    /// This many packets in a hundred vanish, and neither end knows.
    Lossy(u8),
    /// Packets take up to this much longer, and overtake each other.
    Erratic(Duration),
    /// Nothing arrives until then.
    Stalled(Time),
}

#[derive(Clone, Default)]
pub(crate) struct Link {
    pub is_open: bool,
    /// Changes whenever what is in flight is lost.
    pub connection: u32,
    pub damage: Damage,
    pub bytes: u64,
    /// The part of `bytes` that is votes and certificates.
    pub vote_bytes: u64,
    last_arrivals: [Time; 3],
}

pub(crate) struct Network {
    size: usize,
    links: Vec<Link>,
    fastest: Duration,
    slowest: Duration,
    settles_at: Time,
}

impl Network {
    pub fn new(scenario: &Scenario) -> Self {
        let size = scenario.hosts();
        Self {
            size,
            links: vec![Link::default(); size * size],
            fastest: scenario.latency - scenario.jitter,
            slowest: scenario.latency + scenario.jitter,
            settles_at: Time(scenario.settles_after()),
        }
    }

    pub fn link(&mut self, from: Host, to: Host) -> &mut Link {
        &mut self.links[from.as_usize() * self.size + to.as_usize()]
    }

    pub fn bytes_from(&self, from: Host, count: fn(&Link) -> u64) -> u64 {
        self.links[from.as_usize() * self.size..][..self.size].iter().map(count).sum()
    }

    pub fn open(&mut self, from: Host, to: Host) {
        let link = self.link(from, to);
        (link.is_open, link.connection, link.last_arrivals) = (true, link.connection + 1, Default::default());
    }

    /// When a packet that is sent now arrives, if it does.
    pub fn transmit(
        &mut self,
        (from, to): (Host, Host),
        packet: &Packet,
        now: Time,
        rng: &mut Rng,
    ) -> Option<Time> {
        let (arrival, settles_at) = (now + between(rng, self.fastest, self.slowest), self.settles_at);
        let link = self.link(from, to);
        let arrival = match link.damage {
            Damage::Lossy(percent) if rng.u8(..100) < percent => return None,
            Damage::Erratic(most) => {
                return Some((arrival + between(rng, Duration::ZERO, most)).min(settles_at.max(arrival)));
            }
            Damage::Stalled(until) => arrival.max(until),
            _ => arrival,
        };
        let last = &mut link.last_arrivals[match packet {
            Packet::Consensus(_) => 0,
            Packet::Piece(_) => 1,
            Packet::Sync(_) => 2,
        }];
        *last = arrival.max(*last);
        Some(*last)
    }
}
