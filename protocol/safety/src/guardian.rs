//! The signing rules.

use std::sync::Arc;

use sheaf_types::{
    Basis, Certificate, Committee, Digest, Invalid, Position, ProposalSignature, Round, SignRequest, Signed,
    Signer, Slot, Ticket, Timeout, ValidatorIndex, Value, Vector, View, Vote,
};

use crate::data::SlotRecord;
use crate::{Refusal, SafetyData};

/// Where [`SafetyData`] is kept.
pub trait SafetyStore {
    /// Returns once `data` would survive a loss of power.
    fn save(&mut self, data: &SafetyData) -> Result<(), String>;
}

/// A signature that may not leave until the record of it is durable. See [`Guardian::release`].
#[must_use]
pub struct Held<T>(T);

/// What a restarted node needs to repeat itself.
#[derive(Debug)]
pub struct SignedBefore {
    /// No later slot has a signed block.
    pub last_proposal: Slot,
    /// The last vote and timeout in each open slot.
    pub messages: Vec<Signed>,
}

pub struct Guardian {
    committee: Committee,
    me: ValidatorIndex,
    keys: Box<dyn Signer>,
    data: SafetyData,
    unsaved: bool,
}

impl Guardian {
    pub fn new(
        committee: Committee,
        me: ValidatorIndex,
        keys: Box<dyn Signer>,
        mut data: SafetyData,
    ) -> Result<Self, Refusal> {
        let recorded = *data.chain.get_or_insert(committee.genesis());
        if recorded != committee.genesis() {
            return Err(Refusal::WrongChain { recorded, given: committee.genesis() });
        }
        if data.epoch != committee.epoch() {
            return Err(Refusal::WrongEpoch { current: data.epoch, asked: committee.epoch() });
        }
        // A process killed between a write and its sync reads back a record that is not durable yet.
        Ok(Self { committee, me, keys, data, unsaved: true })
    }

    /// Saves the record unless this guardian already has, and hands the signature over. Sign several things
    /// and then release them, and one save covers them all.
    pub fn release<T>(&mut self, held: Held<T>, store: &mut dyn SafetyStore) -> Result<T, Refusal> {
        if self.unsaved {
            store.save(&self.data).map_err(Refusal::Storage)?;
            self.unsaved = false;
        }
        Ok(held.0)
    }

    pub fn signed_before(&self) -> Held<SignedBefore> {
        let records = || self.data.slots.values();
        let votes = records().filter_map(|record| record.last_vote.clone()).map(Signed::Vote);
        let timeouts = records().filter_map(|record| record.last_timeout.clone()).map(Signed::Timeout);
        let proposed = self.data.slots.iter().rfind(|(_, record)| record.proposal.is_some());
        let last_proposal = proposed.map_or(self.data.floor, |(slot, _)| *slot);
        Held(SignedBefore { last_proposal, messages: votes.chain(timeouts).collect() })
    }

    /// Signs each part of this validator's one block for `slot`.
    pub fn sign_proposal(
        &mut self,
        slot: Slot,
        roots: &[Digest],
    ) -> Result<Held<Vec<ProposalSignature>>, Refusal> {
        let block = Digest::of("sheaf/proposal", roots);
        match self.record(slot)?.proposal {
            Some(signed) if signed != block => return Err(Refusal::ConflictingProposal(slot)),
            Some(_) => {}
            None => self.update(slot, |record| record.proposal = Some(block)),
        }
        let sign = |(part, root)| self.keys.sign_proposal(&self.committee.proposal_message(slot, part, root));
        Ok(Held((0..).zip(roots.iter().copied()).map(sign).collect()))
    }

    pub fn sign(&mut self, request: SignRequest) -> Result<Held<Signed>, Refusal> {
        let signed = match request {
            SignRequest::Vote { position, basis, ticket } => {
                Signed::Vote(self.construct_and_sign_vote(position, basis, ticket.as_ref())?)
            }
            SignRequest::Timeout { ticket, empty, best } => {
                Signed::Timeout(self.sign_timeout(&ticket, empty, best)?)
            }
        };
        Ok(Held(signed))
    }

    fn construct_and_sign_vote(
        &mut self,
        position: Position,
        basis: Basis,
        ticket: Option<&Ticket>,
    ) -> Result<Vote, Refusal> {
        let record = self.record(position.slot)?;
        match &record.last_vote {
            Some(last) if last.position == position => return Ok(last.clone()),
            Some(last) if last.position > position => {
                return Err(Refusal::LastVoted { asked: position, last: last.position });
            }
            _ => {}
        }
        if let Some(timeout) = record.last_timeout.as_ref().filter(|timeout| timeout.view() >= position.view)
        {
            return Err(Refusal::TimedOut { asked: position.view, timed_out: timeout.view() });
        }
        let ticketed = match position.view {
            View::FIRST => None,
            view => Some(self.admit(position.slot, view, ticket)?),
        };
        let (vector, justification) = match basis {
            Basis::Input(input) => (self.check_input(position, input, ticketed)?, None),
            Basis::Justified(justification) if justification.position() == position => {
                (justification.verify(&self.committee)?, Some(justification))
            }
            Basis::Justified(_) => return Err(Invalid::Position.into()),
        };
        let signature = self.keys.sign(&self.committee.vote_message(position, &vector));
        let vote = Vote { position, vector, justification, signer: self.me, signature };
        self.update(position.slot, |record| record.last_vote = Some(vote.clone()));
        Ok(vote)
    }

    fn sign_timeout(
        &mut self,
        ticket: &Ticket,
        empty: Arc<Certificate>,
        best: Arc<Certificate>,
    ) -> Result<Timeout, Refusal> {
        let Position { slot, view, .. } = empty.position;
        let record = self.record(slot)?;
        match &record.last_timeout {
            Some(last) if last.view() == view => return Ok(last.clone()),
            Some(last) if last.view() > view => {
                return Err(Refusal::TimedOut { asked: view, timed_out: last.view() });
            }
            _ => {}
        }
        if let Some(last) = record.last_vote.as_ref().filter(|vote| vote.position.view > view) {
            return Err(Refusal::LastVoted { asked: empty.position, last: last.position });
        }
        self.admit(slot, view, Some(ticket))?;
        Timeout::check_grounds(&empty, &best, &self.committee)?;
        let (named, preferred) = (best.position.view, self.record(slot)?.preferred_view);
        if named < preferred {
            return Err(Refusal::PreferredView { named, preferred });
        }
        let signature = self.keys.sign(&self.committee.timeout_message(slot, view, named));
        let timeout = Timeout { empty, best, signer: self.me, signature };
        self.update(slot, |record| record.last_timeout = Some(timeout.clone()));
        Ok(timeout)
    }

    /// Checks the ticket for a view, raises `preferred_view` by it, and gives its value.
    fn admit(&mut self, slot: Slot, view: View, ticket: Option<&Ticket>) -> Result<Value, Refusal> {
        let ticket = ticket
            .filter(|ticket| ticket.slot() == slot && ticket.view() == view)
            .ok_or(Refusal::NoTicket { slot, view })?;
        let value = ticket.verify(&self.committee)?;
        let shown = ticket.best().position.view;
        self.update(slot, |record| record.preferred_view = record.preferred_view.max(shown));
        Ok(value)
    }

    fn check_input(
        &self,
        position: Position,
        input: Vector,
        ticketed: Option<Value>,
    ) -> Result<Vector, Refusal> {
        let valid = position.round == Round::FIRST
            && input.is_well_formed(position, self.committee.size())
            && ticketed.is_none_or(|value| input.value(position.view) == Some(value));
        if valid { Ok(input) } else { Err(Refusal::InvalidInput(position)) }
    }

    fn record(&self, slot: Slot) -> Result<&SlotRecord, Refusal> {
        if slot <= self.data.floor {
            return Err(Refusal::SlotClosed { slot, floor: self.data.floor });
        }
        Ok(self.data.slots.get(&slot).unwrap_or(&SlotRecord::UNTOUCHED))
    }

    /// A node acts in a slot only once those a pipeline's depth before are decided, so they close here.
    /// That also bounds the record, whatever the node asks for.
    fn update(&mut self, slot: Slot, change: impl FnOnce(&mut SlotRecord)) {
        change(self.data.slots.entry(slot).or_insert(SlotRecord::UNTOUCHED));
        let floor = self.data.floor.max(slot - self.committee.parameters().pipeline_depth);
        self.data.floor = floor;
        self.data.slots.retain(|open, _| *open > floor);
        self.unsaved = true;
    }
}
