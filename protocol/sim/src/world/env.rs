//! All that a node can reach outside itself.

use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use sheaf_consensus::{Packet, PacketLimits, SyncMessage};
use sheaf_shred::Piece;
use sheaf_types::{Committee, Epoch, Slot, Time, decode};

use super::agenda::{Agenda, Due};
use super::cast::{Cast, Role};
use super::network::Network;
use crate::audit::Audit;
use crate::chance::between;
use crate::node::{Frame, Input, NodeId};
use crate::timeline::{Timeline, describe, slot_of};
use crate::{Host, Keyring, Scenario, Violation};

pub(crate) struct Env {
    pub scenario: Scenario,
    pub keyring: Keyring,
    pub cast: Cast,
    pub now: Time,
    pub rng: Rng,
    pub audit: Audit,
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

    /// When a write that starts now is durable. Slow disks widen the gap in which a restart loses it.
    pub fn sync_time(&mut self) -> Time {
        let is_slow = self.cast.restarts && !self.has_settled() && self.rng.u8(..8) == 0;
        let most = if is_slow { self.scenario.latency } else { self.scenario.disk_delay };
        self.now + between(&mut self.rng, most / 2, most)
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
        let bytes = packet.encode(epoch);
        self.trace.update(&bytes);
        // An empty answer belongs to no slot's story, and is no news for all of them either.
        self.note(from, slot_of(packet).or(Some(Slot::GENESIS)), || {
            let to: Vec<_> = to.iter().map(|peer| peer.0).collect();
            let late = if delay.is_zero() { String::new() } else { format!(", {delay:?} late") };
            let epoch = if epoch == Epoch(0) { String::new() } else { format!(" of epoch {epoch}") };
            format!("sends {} to {to:?}{epoch}{late}", describe(packet))
        });
        let Some(packet) = receive(packet, &bytes[size_of::<u64>()..], committee).map(Rc::new) else {
            let what = describe(packet);
            return self.audit.blame(from, Violation::Unreadable { validator: from, what });
        };
        let is_vote = matches!(
            *packet,
            Packet::Consensus(_) | Packet::Sync(SyncMessage::Checkpoint(_) | SyncMessage::Decisions(_))
        );
        for &to in to {
            let link = self.network.link(from, to);
            if !link.is_open {
                continue;
            }
            link.bytes += bytes.len() as u64;
            link.vote_bytes += if is_vote { bytes.len() as u64 } else { 0 };
            let connection = link.connection;
            let arrival = match self.cast.role(from) {
                // The adversary's own packets are as quick as it likes, and in any order.
                Role::Byzantine(_) => {
                    Some(self.now + delay + between(&mut self.rng, Duration::ZERO, self.scenario.latency))
                }
                _ => self.network.transmit((from, to), &packet, self.now, &mut self.rng),
            };
            if let Some(arrival) = arrival {
                let route = u64::from(from.0) << 16 | u64::from(to.0);
                let times = [route, self.now.0.as_nanos() as u64, arrival.0.as_nanos() as u64];
                self.trace.update(times.map(u64::to_le_bytes).as_flattened());
                let frame = Frame { epoch, packet: packet.clone(), bytes: bytes.len() };
                self.agenda.add(arrival, Due::Arrival { from, to, connection, frame });
            }
        }
    }
}

/// What the transport makes of the bytes.
fn receive(sent: &Packet, bytes: &[u8], committee: &Committee) -> Option<Packet> {
    let limits = PacketLimits::new(committee);
    let (limit, packet) = match sent {
        Packet::Consensus(_) => (limits.consensus, decode(bytes).ok().map(Packet::Consensus)),
        Packet::Piece(_) => (limits.piece, Piece::decode(&bytes.to_vec().into()).map(Packet::Piece)),
        Packet::Sync(_) => (limits.sync, SyncMessage::decode(bytes, &limits).map(Packet::Sync)),
    };
    packet.filter(|_| bytes.len() <= limit)
}
