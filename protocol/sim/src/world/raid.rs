//! The `compromised` adversary. It asks intact guardians for whatever might fork a slot, view after view,
//! and spreads what it gets.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use sheaf_consensus::{Message, Packet};
use sheaf_types::{
    Basis, Certificate, Committee, Digest, Entry, Epoch, Justification, Position, Round, SignRequest, Signed,
    Slot, Ticket, Value, Vector, View,
};

use super::{Role, World};
use crate::{Forge, Host};

/// Undoing a decision of view 2 takes a timeout in view 3 and a decision in view 4.
const LAST_VIEW: u32 = 5;

impl World {
    pub(super) fn raid_if_a_slot_has_opened(&mut self) {
        let (epoch, slot) = self.env.audit.newest_vote();
        if slot > self.last_raided.1 {
            self.last_raided = (epoch, slot);
            let committee = self.raided_committee();
            let puppets: Vec<_> = self
                .env
                .cast
                .playing(Role::Compromised)
                .filter(|host| host.seat(&committee).is_some())
                .collect();
            if !puppets.is_empty() && self.env.rng.bool() {
                let mut rng = self.env.rng.fork();
                self.raid(slot, &puppets, &mut rng);
            }
        }
    }

    fn raided_epoch(&self) -> Epoch {
        self.last_raided.0
    }

    fn raided_committee(&self) -> Committee {
        self.env.audit.committee(self.raided_epoch()).clone()
    }

    fn forge(&mut self) -> &mut Forge {
        self.env.audit.forge(self.raided_epoch())
    }

    fn raid(&mut self, slot: Slot, puppets: &[Host], rng: &mut Rng) {
        let mut old_tickets = Vec::new();
        for view in (1..=LAST_VIEW).map(View) {
            let tickets =
                if view == View::FIRST { Vec::new() } else { self.forge().tickets(slot, view, rng) };
            if view > View::FIRST && tickets.is_empty() {
                break;
            }
            old_tickets.extend(tickets.iter().cloned());
            for round in self.raided_committee().rounds(view) {
                let (position, is_united) = (Position { slot, view, round }, rng.u8(..3) == 0);
                let mut request = None;
                for puppet in puppets {
                    if rng.u8(..4) == 0 {
                        self.ask_for_the_forbidden(*puppet, position, &old_tickets, rng);
                    }
                    request =
                        request.filter(|_| is_united).or_else(|| self.vote_request(position, &tickets, rng));
                    request.iter().for_each(|request| self.ask(*puppet, request.clone(), rng));
                }
            }
            for output in self.forge().outputs(slot, view, rng) {
                self.exploit(output, &tickets, puppets, rng);
            }
        }
    }

    fn vote_request(&mut self, position: Position, tickets: &[Ticket], rng: &mut Rng) -> Option<SignRequest> {
        let (ticket, committee) = (rng.choice(tickets).cloned(), self.raided_committee());
        let forge = self.forge();
        let basis = match &ticket {
            _ if position.round > Round::FIRST => {
                Basis::Justified(forge.random_justification(position, rng)?)
            }
            Some(ticket) => Basis::Input(later_input(ticket.best().high_value(&committee)?, rng)),
            None => {
                let seen = forge.vectors(position).next()?;
                let blanked =
                    |entry: &Entry| if rng.usize(..seen.len()) == 0 { Entry::Skip } else { entry.clone() };
                Basis::Input(seen.iter().map(blanked).collect())
            }
        };
        Some(SignRequest::Vote { position, basis, ticket })
    }

    /// A second vote, a vote on made-up grounds, an input that its ticket does not lead to, or a second block.
    fn ask_for_the_forbidden(&mut self, puppet: Host, position: Position, tickets: &[Ticket], rng: &mut Rng) {
        let (forge, before) = (self.forge(), position.in_round(position.round - 1));
        let ticket = if rng.bool() { tickets.last() } else { rng.choice(tickets) }.cloned();
        let (position, basis) = match forge.dubious_certificate(before, rng) {
            Some(previous) if rng.bool() => {
                (position, Basis::Justified(Justification { previous, inputs: None }))
            }
            _ => {
                let first = position.in_round(Round::FIRST);
                let input = match position.view {
                    View::FIRST => forge.random_vector(first, rng).unwrap_or_default(),
                    _ => later_input(Value::default(), rng),
                };
                (first, Basis::Input(input))
            }
        };
        self.ask(puppet, SignRequest::Vote { position, basis, ticket }, rng);
        if let Some(node) = self.machines[puppet.as_usize()].node.as_mut().filter(|_| rng.u8(..8) == 0) {
            node.extort_proposal(self.last_raided.0, position.slot, Digest([rng.u8(..); 32]), &mut self.env);
        }
    }

    fn exploit(&mut self, output: Arc<Certificate>, tickets: &[Ticket], puppets: &[Host], rng: &mut Rng) {
        self.env.audit.on_assembled(self.raided_epoch(), &output);
        let Position { slot, view, .. } = output.position;
        if output.decided_value(&self.raided_committee()).is_some() {
            self.spread(puppets[0], Message::Decision(output), rng);
        } else if output.high_value(&self.raided_committee()).is_some() {
            self.spread(puppets[0], Message::Ticket(Ticket::Certified(output)), rng);
        } else if let Some(ticket) = rng.choice(tickets) {
            // The oldest first: naming a view before the decision is what would undo it.
            for best in self.forge().valued_before(slot, view) {
                let request = SignRequest::Timeout { ticket: ticket.clone(), empty: output.clone(), best };
                puppets.iter().for_each(|puppet| self.ask(*puppet, request.clone(), rng));
            }
        }
    }

    fn ask(&mut self, puppet: Host, request: SignRequest, rng: &mut Rng) {
        let Some(node) = self.machines[puppet.as_usize()].node.as_mut() else { return };
        match node.extort(self.last_raided.0, request, &mut self.env) {
            Some(Signed::Vote(vote)) => self.spread(puppet, Message::Vote(vote), rng),
            Some(Signed::Timeout(timeout)) => self.spread(puppet, Message::Timeout(timeout), rng),
            None => {}
        }
    }

    fn spread(&mut self, from: Host, message: Message, rng: &mut Rng) {
        let committee = self.raided_committee();
        let to: Vec<_> =
            committee.members().iter().map(Host::of).filter(|to| *to != from && rng.u8(..4) > 0).collect();
        self.env.send(
            from,
            &to,
            (committee.epoch(), &Packet::Consensus(message)),
            &committee,
            Duration::ZERO,
        );
    }
}

fn later_input(value: Value, rng: &mut Rng) -> Vector {
    std::iter::repeat_n(Entry::Skip, rng.usize(..3)).chain([Entry::Value(value)]).collect()
}
