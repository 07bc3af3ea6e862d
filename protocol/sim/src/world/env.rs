//! All that a node can reach outside itself.

use std::time::Duration;

use fastrand::Rng;
use sheaf_consensus::{Packet, PacketLimits, RestoreMessage, SyncMessage};
use sheaf_node_core::Channel;
use sheaf_types::{Committee, Epoch, Slot, Time};

use super::agenda::{Agenda, Due};
use super::cast::{Cast, Role};
use super::network::Network;
use crate::audit::Audit;
use crate::chance::between;
use crate::cpu::{Cores, Work};
use crate::node::{Frame, Input, NodeId};
use crate::timeline::{Timeline, describe, slot_of};
use crate::{Host, Keyring, Scenario, Violation};

const STALLS_ONE_IN: u8 = 64;

pub(crate) struct Env {
    pub scenario: Scenario,
    pub keyring: Keyring,
    pub cast: Cast,
    pub now: Time,
    /// What has been done to each host's wall clock.
    pub clock_errors_ms: Vec<i64>,
    pub rng: Rng,
    pub audit: Audit,
    pub cores: Cores,
    pub(super) agenda: Agenda,
    pub(super) network: Network,
    pub(super) timeline: Timeline,
    pub(super) trace: blake3::Hasher,
}

impl Env {
    pub fn note(&mut self, who: Host, slot: Option<Slot>, what: impl FnOnce() -> String) {
        self.timeline.note(self.now, who, slot, what);
    }

    pub fn wake(&mut self, node: NodeId, at: Time, input: Input) {
        self.agenda.add(at, Due::Local(node, input));
    }

    pub fn hosts(&self) -> impl Iterator<Item = Host> + use<> {
        Host::all(self.scenario.hosts())
    }

    pub fn has_settled(&self) -> bool {
        self.now.0 >= self.scenario.settles_after()
    }

    /// Returns how long a sync takes. Slow disks widen the gap in which a restart loses a write.
    pub fn sync_delay(&mut self) -> Duration {
        let is_slow = self.cast.restarts && !self.has_settled() && self.rng.u8(..8) == 0;
        let most = if is_slow { self.scenario.latency } else { self.scenario.disk_delay };
        between(&mut self.rng, most / 2, most)
    }

    /// Returns how long a thread is kept from its core after a step. While nodes may lose power, it now and then
    /// is, so that a cut can fall between any two steps and one machine can run far ahead of another.
    pub fn stall(&mut self) -> Duration {
        let is_stalled = self.cast.restarts && !self.has_settled() && self.rng.u8(..STALLS_ONE_IN) == 0;
        if is_stalled {
            between(&mut self.rng, Duration::ZERO, self.scenario.latency)
        } else {
            Duration::ZERO
        }
    }

    /// The sender's `committee` sets the size limits. `delay` is a faulty sender's.
    pub fn send(
        &mut self,
        from: Host,
        to: &[Host],
        (epoch, packet): (Epoch, &Packet),
        committee: &Committee,
        delay: Duration,
    ) {
        // An empty answer belongs to no slot's story, and is no news for all of them either.
        self.note(from, slot_of(packet).or(Some(Slot::GENESIS)), || {
            let to: Vec<_> = to.iter().map(|peer| peer.0).collect();
            let late = if delay.is_zero() { String::new() } else { format!(", {delay:?} late") };
            let epoch = if epoch == Epoch(0) { String::new() } else { format!(" of epoch {epoch}") };
            format!("sends {} to {to:?}{epoch}{late}", describe(packet))
        });
        let (frame, limits) = (
            Frame { channel: Channel::of(packet), bytes: packet.encode(epoch).into() },
            PacketLimits::new(committee),
        );
        if frame.bytes.len() > [limits.consensus, limits.piece, limits.sync][frame.channel as usize] {
            return self.audit.blame(from, Violation::Unreadable { validator: from, what: describe(packet) });
        }
        let is_vote = matches!(
            packet,
            Packet::Consensus(_) | Packet::Sync(SyncMessage::Checkpoint(_) | SyncMessage::Decisions(_))
        );
        self.transmit(from, to, &frame, is_vote, delay);
    }

    /// A faulty node keeps back some chunks of a snapshot, and spoils others.
    pub fn send_restore(&mut self, from: Host, to: Host, mut message: RestoreMessage) {
        if let RestoreMessage::Chunk { bytes, .. } = &mut message
            && self.cast.is_faulty(from)
        {
            match self.rng.u8(..4) {
                0 => return,
                1 => bytes.truncate(bytes.len() / 2),
                _ => {}
            }
        }
        let frame = Frame { channel: Channel::Sync, bytes: message.encode().into() };
        self.transmit(from, &[to], &frame, false, Duration::ZERO);
    }

    fn transmit(&mut self, from: Host, to: &[Host], frame: &Frame, is_vote: bool, delay: Duration) {
        let size = frame.bytes.len();
        self.trace.update(&frame.bytes);
        for &to in to {
            let link = self.network.link(from, to);
            if !link.is_open {
                continue;
            }
            link.bytes += size as u64;
            link.vote_bytes += if is_vote { size as u64 } else { 0 };
            let (connection, latency) = (link.connection, link.delay);
            let arrival = match self.cast.role(from) {
                // The adversary's own packets are as quick as it likes, and in any order.
                Role::Byzantine(_) => {
                    Some(self.now + delay + between(&mut self.rng, Duration::ZERO, latency))
                }
                _ => {
                    let cost = if self.scenario.charges_cpu { Work::FRAME.on(size) } else { Duration::ZERO };
                    let (ready, busy) =
                        (self.cores.run(self.now, cost), self.scenario.sending_time(size as u64));
                    let sent = self.network.upload(from, frame.channel, ready, busy);
                    self.network.transmit((from, to), frame.channel, sent, &mut self.rng)
                }
            };
            if let Some(arrival) = arrival {
                let route = u64::from(from.0) << 16 | u64::from(to.0);
                let times = [route, self.now.0.as_nanos() as u64, arrival.0.as_nanos() as u64];
                self.trace.update(times.map(u64::to_le_bytes).as_flattened());
                self.agenda.add(arrival, Due::Arrival { from, to, connection, frame: frame.clone() });
            }
        }
    }
}
