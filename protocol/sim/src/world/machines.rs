//! Starting, stopping and connecting the machines that nodes run on.

use std::time::Duration;

use sheaf_types::{Time, ValidatorIndex};

use super::agenda::Due;
use super::network::Damage;
use super::{Role, World};
use crate::Byzantine;
use crate::chance::between;
use crate::node::{Disk, Input, Mask, Node, NodeId};

pub(super) struct Machine {
    pub owner: ValidatorIndex,
    pub node: Option<Box<Node>>,
    /// Here while the node is down.
    disk: Disk,
    boots: u32,
    /// What has come for it, while it is suspended.
    backlog: Option<Vec<Input>>,
}

impl Machine {
    pub fn new(owner: ValidatorIndex) -> Self {
        Self { owner, node: None, disk: Disk::default(), boots: 0, backlog: None }
    }
}

impl World {
    pub fn node(&self, validator: ValidatorIndex) -> Option<&Node> {
        self.machines[validator.as_usize()].node.as_deref()
    }

    pub fn boot(&mut self, index: usize) {
        let (mask, machine) = (self.mask(index), &mut self.machines[index]);
        if machine.node.is_some() {
            return;
        }
        machine.boots += 1;
        let (id, me) = (NodeId { machine: index, boot: machine.boots }, machine.owner);
        self.env.note(me, None, || "starts".to_owned());
        let disk = std::mem::take(&mut machine.disk);
        match Node::boot(id, me, &self.keyring, mask, disk, &mut self.env) {
            Ok(node) => machine.node = Some(Box::new(node)),
            Err(violation) => return self.env.audit.report(violation),
        }
        self.tell_machine(index, Input::Start);
        self.env.committee.validators().for_each(|peer| self.connect(me, peer));
    }

    /// Cuts the power. Each peer notices within `noticed_within`, or never.
    pub fn crash(&mut self, validator: ValidatorIndex, noticed_within: Option<Duration>) {
        let machine = &mut self.machines[validator.as_usize()];
        let Some(node) = machine.node.take() else { return };
        self.env.note(validator, None, || "loses power".to_owned());
        (machine.disk, machine.backlog) = (node.lose_power(&mut self.env), None);
        self.env.committee.validators().for_each(|peer| self.disconnect(validator, peer, noticed_within));
    }

    pub fn damage(&mut self, from: ValidatorIndex, to: ValidatorIndex, damage: Damage) {
        self.env.network.link(from, to).damage = damage;
        match damage {
            Damage::Severed => self.disconnect(from, to, Some(2 * self.env.scenario.latency)),
            _ => self.connect(from, to),
        }
    }

    pub(super) fn suspend(&mut self, validator: ValidatorIndex) {
        self.env.note(validator, None, || "is suspended".to_owned());
        self.machines[validator.as_usize()].backlog.get_or_insert_default();
    }

    pub(super) fn resume(&mut self, validator: ValidatorIndex) {
        for input in self.machines[validator.as_usize()].backlog.take().into_iter().flatten() {
            self.tell_machine(validator.as_usize(), input);
        }
    }

    pub(super) fn tell_validator(&mut self, validator: ValidatorIndex, input: impl Fn() -> Input) {
        self.tell_machine(validator.as_usize(), input());
        let mut second_twins = self.env.committee.size()..self.machines.len();
        if let Some(twin) = second_twins.find(|index| self.machines[*index].owner == validator) {
            self.tell_machine(twin, input());
        }
    }

    pub(super) fn tell_node(&mut self, node: NodeId, input: Input) {
        if self.machines[node.machine].boots == node.boot {
            self.tell_machine(node.machine, input);
        }
    }

    pub(super) fn tell_machine(&mut self, index: usize, input: Input) {
        match &mut self.machines[index] {
            Machine { node: None, .. } => {}
            Machine { backlog: Some(backlog), .. } => backlog.push(input),
            Machine { node: Some(node), .. } => node.handle(input, &mut self.env),
        }
    }

    fn mask(&self, index: usize) -> Mask {
        let (me, env) = (self.machines[index].owner, &self.env);
        match env.cast.role(me) {
            Role::Byzantine(behaviour) => {
                let keys = env.cast.faulty().map(|faulty| (faulty, self.keyring.signer(faulty)));
                Mask::Byzantine(Box::new(Byzantine::new(
                    behaviour,
                    env.committee.clone(),
                    me,
                    keys,
                    env.scenario.seed,
                )))
            }
            Role::Twins => Mask::Twin { is_first: index == me.as_usize() },
            Role::Honest | Role::Compromised | Role::Crashing => Mask::None,
        }
    }

    fn connect(&mut self, a: ValidatorIndex, b: ValidatorIndex) {
        let are_up = a != b && self.node(a).is_some() && self.node(b).is_some();
        let network = &mut self.env.network;
        let is_severed =
            [(a, b), (b, a)].iter().any(|(from, to)| network.link(*from, *to).damage == Damage::Severed);
        if are_up && !is_severed && !network.link(a, b).is_open {
            network.open(a, b);
            network.open(b, a);
            self.tell_validator(a, || Input::Connected(b));
            self.tell_validator(b, || Input::Connected(a));
        }
    }

    fn disconnect(&mut self, a: ValidatorIndex, b: ValidatorIndex, noticed_within: Option<Duration>) {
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
