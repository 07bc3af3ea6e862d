//! Between the hosts that packets travel among, and the numbers that each epoch gives them.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use sheaf_consensus::{Audience, EarlyPackets, Event, Message, Packet, Passage, Roster, SyncRequest};
use sheaf_types::{Committee, Digest, Ed25519Key, Epoch, Slot, ValidatorIndex};

use super::{Frame, Node, NodeId};
use crate::timeline::slot_of;
use crate::world::{Env, Role};
use crate::{Byzantine, Host, Milestone, Outgoing};

/// What stands between a node and the network.
pub(super) enum Mask {
    None,
    Byzantine(Box<Byzantine>),
    /// In each slot, each peer hears from one of the two.
    Twin {
        is_first: bool,
    },
}

impl Mask {
    pub fn new(id: NodeId, host: Host, committee: &Committee, env: &Env) -> Self {
        match (env.cast.role(host), host.seat(committee)) {
            (Role::Byzantine(behaviour), Some(me)) => {
                let (keys, seed) = (env.cast.faulty_keys(committee, &env.keyring), env.scenario.seed);
                Self::Byzantine(Box::new(Byzantine::new(behaviour, committee.clone(), me, keys, seed)))
            }
            (Role::Twins, _) => Self::Twin { is_first: id.machine == host.as_usize() },
            _ => Self::None,
        }
    }

    pub fn inherit(&mut self, earlier: Self) {
        if let (Self::Byzantine(filter), Self::Byzantine(earlier)) = (self, earlier) {
            filter.inherit(*earlier);
        }
    }
}

pub(super) struct Peers {
    roster: Roster,
    /// Of the connected hosts, and the other way about.
    keys: BTreeMap<Host, Ed25519Key>,
    hosts: BTreeMap<Ed25519Key, Host>,
    early: EarlyPackets<Frame>,
}

impl Peers {
    pub fn new(committee: &Committee) -> Self {
        let (keys, hosts) = Default::default();
        Self { roster: Roster::new(committee), keys, hosts, early: EarlyPackets::default() }
    }
}

impl Node {
    pub(super) fn on_connected(&mut self, host: Host, key: Ed25519Key, env: &Env) {
        if self.peers.keys.get(&host).is_some_and(|known| *known != key) {
            self.on_disconnected(host);
        }
        self.peers.keys.insert(host, key);
        self.peers.hosts.insert(key, host);
        self.events.push_back(self.peers.roster.connect(key));
        self.events.extend(self.peers.roster.measure(key, env.scenario.round_trip()));
    }

    pub(super) fn on_disconnected(&mut self, host: Host) {
        if let Some(key) = self.peers.keys.remove(&host) {
            self.peers.hosts.remove(&key);
            self.peers.early.forget(&key);
            self.events.extend(self.peers.roster.disconnect(key));
        }
    }

    /// Numbers the peers for the epoch that has just begun, and takes in what they have sent for it already.
    pub(super) fn reroute(&mut self, env: &mut Env) {
        let (roster, events) = self.peers.roster.enter(self.committee());
        self.peers.roster = roster;
        self.events.extend(events);
        for (key, frame) in self.peers.early.take() {
            env.audit.reach(self.host, Milestone::EarlyPacket);
            self.route(key, frame, env);
        }
    }

    pub(super) fn on_frame(&mut self, from: Host, frame: Frame, env: &mut Env) {
        let Some(&key) = self.peers.keys.get(&from) else { return };
        if frame.epoch <= self.epoch() {
            self.route(key, frame, env);
        } else if frame.epoch == self.epoch() + 1 {
            let (bytes, connections) = (frame.bytes, self.peers.roster.connections());
            self.peers.early.hold(key, frame, bytes, connections);
        }
    }

    /// Takes a packet of this epoch or an earlier one.
    fn route(&mut self, key: Ed25519Key, Frame { epoch, packet, .. }: Frame, env: &mut Env) {
        let Some(from) = self.peers.roster.number(&key) else { return };
        let is_current = epoch == self.epoch();
        if is_current && !matches!(*packet, Packet::Consensus(_)) {
            self.eavesdrop(from, || Packet::clone(&packet), env);
        }
        let is_between_validators = [from, self.term.me].iter().all(|peer| self.committee().contains(*peer));
        match Rc::unwrap_or_clone(packet) {
            Packet::Sync(message) => self.on_sync(epoch, (key, from), message, env),
            Packet::Consensus(message) if is_current => {
                let passages = self.term.abridger.receive(from, message, self.term.replica.decided());
                self.pass(passages, env)
            }
            Packet::Piece(piece) if is_current && is_between_validators => self.on_piece(piece, env),
            Packet::Consensus(Message::Status { .. }) => self.serve(epoch, key, SyncRequest::EpochEnd, env),
            Packet::Consensus(_) | Packet::Piece(_) => {}
        }
    }

    pub(super) fn pass(&mut self, passages: Vec<Passage>, env: &mut Env) {
        for passage in passages {
            match passage {
                Passage::Send { to, message } => {
                    if matches!(message, Message::Input { .. }) {
                        env.audit.reach(self.host, Milestone::VectorSent);
                    }
                    self.send(to, Packet::Consensus(message), env)
                }
                Passage::Hear { from, message } => {
                    self.eavesdrop(from, || Packet::Consensus(message.clone()), env);
                    self.events.push_back(Event::Message { from, message });
                }
            }
        }
    }

    fn eavesdrop(&mut self, from: ValidatorIndex, packet: impl FnOnce() -> Packet, env: &mut Env) {
        if let Mask::Byzantine(filter) = &mut self.term.mask {
            let packets = filter.incoming(from, &packet());
            self.emit(packets, env);
        }
    }

    pub(super) fn send(&mut self, audience: Audience, packet: Packet, env: &mut Env) {
        let mut to = audience.members(self.term.me, self.committee());
        match &mut self.term.mask {
            Mask::None => {}
            Mask::Byzantine(filter) => {
                let packets = filter.outgoing(Audience::Peers(to), packet);
                return self.emit(packets, env);
            }
            Mask::Twin { .. } if matches!(packet, Packet::Sync(_)) => {}
            Mask::Twin { is_first } => {
                let (seed, slot) = (env.scenario.seed, slot_of(&packet).unwrap_or(Slot::GENESIS));
                let sides = Digest::of("sheaf/sim-twins", &(seed, slot)).0;
                to.retain(|peer| (sides[peer.as_usize() % sides.len()] < 128) == *is_first);
            }
        }
        self.transmit(&to, self.epoch(), &packet, Duration::ZERO, env);
    }

    /// A faulty validator's filter sees an answer for an earlier epoch too, so it may withhold or spoil it.
    pub(super) fn answer(&mut self, epoch: Epoch, key: Ed25519Key, packet: Packet, env: &mut Env) {
        let Some(peer) = self.peers.roster.number(&key) else { return };
        let packets = match &mut self.term.mask {
            Mask::Byzantine(filter) => filter.outgoing(Audience::Peer(peer), packet),
            _ => vec![Outgoing { to: vec![peer], packet, delay: Duration::ZERO }],
        };
        for Outgoing { to, packet, delay } in packets {
            self.transmit(&to, epoch, &packet, delay, env);
        }
    }

    fn emit(&self, packets: Vec<Outgoing>, env: &mut Env) {
        for Outgoing { to, packet, delay } in packets {
            self.transmit(&to, self.epoch(), &packet, delay, env);
        }
    }

    fn transmit(&self, to: &[ValidatorIndex], epoch: Epoch, packet: &Packet, delay: Duration, env: &mut Env) {
        let host = |peer: &ValidatorIndex| self.peers.hosts.get(&self.peers.roster.key(*peer)?).copied();
        let to: Vec<_> = to.iter().filter_map(host).collect();
        env.send(self.host, &to, (epoch, packet), self.committee(), delay);
    }
}
