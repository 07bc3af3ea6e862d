//! Starting, stopping and connecting the machines that nodes run on.

use std::time::Duration;

use sheaf_types::Time;

use super::World;
use super::agenda::Due;
use super::network::Damage;
use crate::chance::between;
use crate::disk::Disk;
use crate::node::{Ending, Input, Node, NodeId, Unsent};
use crate::{Host, Violation};

pub(crate) struct Machine {
    pub owner: Host,
    pub node: Option<Box<Node>>,
    /// Here while the node is down.
    disk: Option<Disk>,
    unsent: Unsent,
    boots: u32,
    pub has_halted: bool,
    /// What has come for it, while it is suspended.
    backlog: Option<Vec<Input>>,
}

impl Machine {
    pub fn new(owner: Host, disk: Disk) -> Self {
        Self {
            owner,
            node: None,
            disk: Some(disk),
            unsent: Unsent::default(),
            boots: 0,
            has_halted: false,
            backlog: None,
        }
    }
}

impl World {
    pub fn node(&self, host: Host) -> Option<&Node> {
        self.machines[host.as_usize()].node.as_deref()
    }

    pub fn boot(&mut self, index: usize) {
        let machine = &mut self.machines[index];
        let Some(disk) = machine.disk.take() else { return };
        let unsent = std::mem::take(&mut machine.unsent);
        machine.boots += 1;
        let (id, me) = (NodeId { machine: index, boot: machine.boots }, machine.owner);
        self.env.note(me, None, || "starts".to_owned());
        match Node::boot(id, me, disk, unsent, &mut self.env) {
            Ok(node) => machine.node = Some(Box::new(node)),
            Err(cause) => {
                return self
                    .env
                    .audit
                    .report(Violation::Unrecoverable { validator: me, cause: format!("{cause:#}") });
            }
        }
        self.tell_machine(index, Input::Start);
        self.env.hosts().for_each(|peer| self.connect(me, peer));
    }

    /// Cuts the power. Each peer notices within `noticed_within`, or never.
    pub fn crash(&mut self, host: Host, noticed_within: Option<Duration>) {
        let machine = &mut self.machines[host.as_usize()];
        let Some(node) = machine.node.take() else { return };
        self.env.note(host, None, || "loses power".to_owned());
        (machine.disk, machine.backlog) = (Some(node.lose_power(&mut self.env)), None);
        self.env.hosts().for_each(|peer| self.disconnect(host, peer, noticed_within));
    }

    pub fn damage(&mut self, from: Host, to: Host, damage: Damage) {
        self.env.network.link(from, to).damage = damage;
        match damage {
            Damage::Severed => self.disconnect(from, to, Some(2 * self.env.scenario.latency)),
            _ => self.connect(from, to),
        }
    }

    pub(super) fn suspend(&mut self, host: Host) {
        self.env.note(host, None, || "is suspended".to_owned());
        self.machines[host.as_usize()].backlog.get_or_insert_default();
    }

    pub(super) fn resume(&mut self, host: Host) {
        for input in self.machines[host.as_usize()].backlog.take().into_iter().flatten() {
            self.tell_machine(host.as_usize(), input);
        }
    }

    pub(super) fn tell_host(&mut self, host: Host, input: impl Fn() -> Input) {
        self.tell_machine(host.as_usize(), input());
        let mut second_twins = self.env.scenario.hosts()..self.machines.len();
        if let Some(twin) = second_twins.find(|index| self.machines[*index].owner == host) {
            self.tell_machine(twin, input());
        }
    }

    pub(super) fn tell_node(&mut self, node: NodeId, input: Input) {
        if self.machines[node.machine].boots == node.boot {
            self.tell_machine(node.machine, input);
        }
    }

    pub fn tell_machine(&mut self, index: usize, input: Input) {
        match &mut self.machines[index] {
            Machine { node: None, .. } => {}
            Machine { backlog: Some(backlog), .. } => backlog.push(input),
            Machine { node: Some(node), owner, has_halted, .. } => {
                let (identity, host) = (node.identity(), *owner);
                node.handle(input, &mut self.env);
                *has_halted = node.ending() == Some(Ending::Halted);
                // The second of two twins has no links of its own, so it simply falls silent.
                match node.ending().filter(|_| index == host.as_usize()) {
                    Some(Ending::Halted) => self.crash(host, Some(self.env.scenario.latency)),
                    Some(Ending::SnapshotStaged) => {
                        self.stop(host);
                        self.boot(index);
                    }
                    None if node.identity() != identity => self.reconnect(host),
                    None => {}
                }
            }
        }
    }

    /// Stops a node in good order, but with no time to drain.
    pub fn stop(&mut self, host: Host) {
        let machine = &mut self.machines[host.as_usize()];
        let Some((disk, unsent)) = machine.node.take().map(|node| node.stop(&mut self.env)) else { return };
        self.env.note(host, None, || "stops".to_owned());
        (machine.disk, machine.unsent, machine.backlog) = (Some(disk), unsent, None);
        self.env.hosts().for_each(|peer| self.disconnect(host, peer, Some(Duration::ZERO)));
    }

    /// A new identity key needs new connections.
    fn reconnect(&mut self, host: Host) {
        for peer in self.env.hosts() {
            self.disconnect(host, peer, Some(self.env.scenario.latency));
            self.connect(host, peer);
        }
    }

    fn connect(&mut self, a: Host, b: Host) {
        let Some((a_key, b_key)) = self.node(a).map(Node::identity).zip(self.node(b).map(Node::identity))
        else {
            return;
        };
        let network = &mut self.env.network;
        let is_severed =
            [(a, b), (b, a)].iter().any(|(from, to)| network.link(*from, *to).damage == Damage::Severed);
        if a != b && !is_severed && !network.link(a, b).is_open {
            network.open(a, b);
            network.open(b, a);
            self.tell_host(a, || Input::Connected(b, b_key));
            self.tell_host(b, || Input::Connected(a, a_key));
        }
    }

    fn disconnect(&mut self, a: Host, b: Host, noticed_within: Option<Duration>) {
        for (at, peer) in [(a, b), (b, a)] {
            let link = self.env.network.link(at, peer);
            if !std::mem::take(&mut link.is_open) {
                continue;
            }
            // What is in flight on some links still arrives, so a last broadcast reaches only some.
            link.connection += u32::from(self.env.rng.bool());
            if let Some(most) = noticed_within {
                let noticed: Time = self.env.now + between(&mut self.env.rng, Duration::ZERO, most);
                self.env.agenda.add(noticed, Due::Hangup { at, peer });
            }
        }
    }
}
