//! The transport: from identity keys to the hosts that hold them, through whatever makes a node faulty.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use sheaf_consensus::{Audience, Packet};
use sheaf_node_core::{Channel, EpochContext, NetworkCommand, PeerFrame, RouterInput};
use sheaf_types::{Digest, Ed25519Key, Epoch, Slot, ValidatorIndex};

use super::{Frame, Node};
use crate::timeline::slot_of;
use crate::world::{Env, Role};
use crate::{Byzantine, Host, Outgoing};

pub(super) struct Links {
    /// The key by which its peers know it.
    identity: Ed25519Key,
    /// The keys of the connected hosts, and the other way about.
    keys: BTreeMap<Host, Ed25519Key>,
    hosts: BTreeMap<Ed25519Key, Host>,
    /// A faulty validator's filter, and the epoch that it was made for.
    filter: Option<(Arc<EpochContext>, Box<Byzantine>)>,
}

impl Links {
    pub fn new(host: Host) -> Self {
        let identity = crate::keys::validator(host, 0).identity_key;
        Self { identity, keys: BTreeMap::new(), hosts: BTreeMap::new(), filter: None }
    }

    pub fn host(&self, key: &Ed25519Key) -> Option<Host> {
        self.hosts.get(key).copied()
    }
}

impl Node {
    pub fn identity(&self) -> Ed25519Key {
        self.links.identity
    }

    pub(super) fn on_connected(&mut self, host: Host, key: Ed25519Key, env: &Env) {
        if self.links.keys.get(&host).is_some_and(|known| *known != key) {
            self.on_disconnected(host);
        }
        self.links.keys.insert(host, key);
        self.links.hosts.insert(key, host);
        self.threads.post(RouterInput::Connected(key).into());
        self.threads.post(RouterInput::RoundTrip(key, env.scenario.round_trip(self.host, host)).into());
    }

    pub(super) fn on_disconnected(&mut self, host: Host) {
        if let Some(key) = self.links.keys.remove(&host) {
            self.links.hosts.remove(&key);
            self.threads.post(RouterInput::Disconnected(key).into());
        }
    }

    pub(super) fn on_frame(&mut self, from: Host, Frame { channel, bytes }: Frame) {
        if let Some(&from) = self.links.keys.get(&from) {
            self.threads.post(RouterInput::Frame { from, channel, bytes, permit: None }.into());
        }
    }

    pub(super) fn on_network(&mut self, command: NetworkCommand, env: &mut Env) {
        self.watch_network(&command, env);
        match command {
            NetworkCommand::Send { context, to, packet } => {
                self.send(&context, context.epoch(), to, packet, env)
            }
            // A faulty validator's filter sees an answer for an earlier epoch too, so it may withhold or spoil it.
            NetworkCommand::Answer { to, epoch, message } => {
                let context = self.machines.router.context().clone();
                if let Some(peer) = context.number(&to) {
                    self.send(&context, epoch, Audience::Peer(peer), Packet::Sync(message), env);
                }
            }
            NetworkCommand::Restore { to, message } => self
                .links
                .host(&to)
                .into_iter()
                .for_each(|to| env.send_restore(self.host, to, message.clone())),
            NetworkCommand::Join { context, identity } => {
                if identity.is_some() {
                    self.links.identity = context.committee.members()[context.me.as_usize()].identity_key;
                }
                self.renew_filter(context, env);
            }
            // Every host is connected to every other.
            NetworkCommand::Dial(_) => {}
        }
    }

    fn renew_filter(&mut self, context: Arc<EpochContext>, env: &Env) {
        let earlier = self.links.filter.take();
        if let (Role::Byzantine(behaviour), true) = (env.cast.role(self.host), context.is_validator()) {
            let (committee, seed) = (context.committee.clone(), env.scenario.seed);
            let keys = env.cast.faulty_keys(&committee, &env.keyring);
            let mut filter = Box::new(Byzantine::new(behaviour, committee, context.me, keys, seed));
            earlier.into_iter().for_each(|(_, earlier)| filter.inherit(*earlier));
            self.links.filter = Some((context, filter));
        }
    }

    /// Shows a faulty validator's filter what its node is about to read.
    pub(super) fn overhear(&mut self, channel: Channel, frame: &PeerFrame, env: &mut Env) {
        if let Some((context, filter)) = &mut self.links.filter
            && frame.epoch == context.epoch()
            && let Some(packet) = channel.decode(&frame.bytes, &context.committee)
        {
            let (context, packets) = (context.clone(), filter.incoming(frame.from, &packet));
            self.transmit(&context, frame.epoch, packets, env);
        }
    }

    fn send(&mut self, context: &EpochContext, epoch: Epoch, to: Audience, packet: Packet, env: &mut Env) {
        let packets = match &mut self.links.filter {
            Some((filtered, filter)) if filtered.epoch() == context.epoch() => filter.outgoing(to, packet),
            _ => {
                let mut to = to.members(context.me, &context.committee);
                if env.cast.role(self.host) == Role::Twins && !matches!(packet, Packet::Sync(_)) {
                    self.keep_twins_share(&mut to, &packet, env);
                }
                vec![Outgoing { to, packet, delay: Duration::ZERO }]
            }
        };
        self.transmit(context, epoch, packets, env);
    }

    /// In each slot, each peer hears from one of the two twins.
    fn keep_twins_share(&self, peers: &mut Vec<ValidatorIndex>, packet: &Packet, env: &Env) {
        let (slot, is_first) =
            (slot_of(packet).unwrap_or(Slot::GENESIS), self.id.machine == self.host.as_usize());
        let sides = Digest::of("sheaf/sim-twins", &(env.scenario.seed, slot)).0;
        peers.retain(|peer| (sides[peer.as_usize() % sides.len()] < 128) == is_first);
    }

    fn transmit(&self, context: &EpochContext, epoch: Epoch, packets: Vec<Outgoing>, env: &mut Env) {
        for Outgoing { to, packet, delay } in packets {
            let keys = context.recipients(Audience::Peers(to));
            let to: Vec<_> = keys.iter().filter_map(|key| self.links.host(key)).collect();
            env.send(self.host, &to, (epoch, &packet), &context.committee, delay);
        }
    }
}
