//! Links between hosts: three ordered streams each way, and the damage that can be done to them.

use std::time::Duration;

use fastrand::Rng;
use sheaf_node_core::Channel;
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
    /// A packet takes this long on average.
    pub delay: Duration,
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
    /// When each host's uplink will have sent all that waits on each channel.
    uplinks: Vec<[Time; 3]>,
    jitter: Duration,
    settles_at: Time,
}

impl Network {
    pub fn new(scenario: &Scenario) -> Self {
        let size = scenario.hosts();
        let link = |from, to| Link { delay: scenario.delay(from, to), ..Link::default() };
        Self {
            size,
            links: Host::all(size).flat_map(|from| Host::all(size).map(move |to| link(from, to))).collect(),
            uplinks: vec![Default::default(); size],
            jitter: scenario.jitter,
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

    /// Returns when a packet that keeps the uplink `busy` has left it. It waits for those of its own channel and
    /// of more urgent ones, and makes later packets of less urgent ones wait for it.
    pub fn upload(&mut self, from: Host, channel: Channel, ready: Time, busy: Duration) -> Time {
        if busy.is_zero() {
            return ready;
        }
        let queues = &mut self.uplinks[from.as_usize()][channel as usize..];
        queues.iter_mut().for_each(|free_at| *free_at = ready.max(*free_at) + busy);
        queues[0]
    }

    /// Returns when a packet that leaves at `sent` arrives, if it does.
    pub fn transmit(
        &mut self,
        (from, to): (Host, Host),
        channel: Channel,
        sent: Time,
        rng: &mut Rng,
    ) -> Option<Time> {
        let (jitter, settles_at, link) = (self.jitter, self.settles_at, self.link(from, to));
        let jitter = jitter.min(link.delay);
        let arrival = sent + between(rng, link.delay - jitter, link.delay + jitter);
        let arrival = match link.damage {
            Damage::Lossy(percent) if rng.u8(..100) < percent => return None,
            Damage::Erratic(most) => {
                return Some((arrival + between(rng, Duration::ZERO, most)).min(settles_at.max(arrival)));
            }
            Damage::Stalled(until) => arrival.max(until),
            _ => arrival,
        };
        let last = &mut link.last_arrivals[channel as usize];
        *last = arrival.max(*last);
        Some(*last)
    }
}
