//! The signing rules, for a guardian that has a seat in the epoch that it is asked about.

use std::sync::Arc;

use sheaf_types::{
    Basis, Certificate, Checkpoint, CheckpointVote, Committee, Digest, Ed25519Key, Ed25519Signature,
    ExtensionProof, Invalid, Position, ProposalSignature, Round, SignRequest, Signed, Signer, Slot, Ticket,
    Timeout, ValidatorIndex, Value, Vector, View, Vote, encoded_size,
};

use crate::data::update_slot;
use crate::{Refusal, Request, SafetyData, SignedBlock, SignedCheckpoint, SlotRecord};

pub(crate) struct Signing<'a> {
    pub committee: &'a Committee,
    pub me: ValidatorIndex,
    pub keys: &'a dyn Signer,
    pub execution_key: Option<Ed25519Key>,
    pub data: &'a mut SafetyData,
    pub unsaved: &'a mut bool,
}

impl Signing<'_> {
    /// Signs each part of this validator's one block for `slot`.
    pub fn proposal(
        &mut self,
        author: ValidatorIndex,
        slot: Slot,
        roots: &[Digest],
    ) -> Result<Vec<ProposalSignature>, Refusal> {
        if author != self.me {
            return Err(Refusal::NotAuthor { me: self.me, author });
        }
        let block = SignedBlock::of(roots).filter(|_| roots.len() <= Request::MAX_ROOTS);
        let block = block.ok_or(Refusal::InvalidProposal { slot, roots: roots.len() as u64 })?;
        match self.record(slot)?.proposal {
            Some(signed) if signed != block => return Err(Refusal::ConflictingProposal(slot)),
            Some(_) => {}
            None => self.update(slot, |record| record.proposal = Some(block)),
        }
        let sign = |(part, root)| self.keys.sign_proposal(&self.committee.proposal_message(slot, part, root));
        Ok((0..).zip(roots.iter().copied()).map(sign).collect())
    }

    pub fn message(&mut self, request: SignRequest) -> Result<Signed, Refusal> {
        Refusal::unless_within(encoded_size(&request), Request::MAX_MESSAGE_BYTES, "bytes")?;
        match request {
            SignRequest::Vote { position, basis, ticket } => {
                self.construct_and_sign_vote(position, basis, ticket.as_ref()).map(Signed::Vote)
            }
            SignRequest::Timeout { ticket, empty, best } => {
                self.sign_timeout(&ticket, empty, best).map(Signed::Timeout)
            }
        }
    }

    pub fn checkpoint(
        &mut self,
        checkpoint: &Checkpoint,
        extension: &ExtensionProof,
        execution: Option<Ed25519Signature>,
    ) -> Result<CheckpointVote, Refusal> {
        let (slot, tree) = (checkpoint.slot, checkpoint.tree());
        if !checkpoint.belongs_to(self.committee) {
            return Err(Refusal::ForeignCheckpoint(slot));
        }
        let known = match self.data.checkpoint {
            None => self.committee.opening().tree,
            Some(last) if last.vote.slot == slot => return Ok(last.vote),
            Some(last) if last.vote.slot > slot => {
                return Err(Refusal::LastCheckpoint { asked: slot, last: last.vote.slot });
            }
            Some(last) if last.ends_epoch => {
                return Err(Refusal::EpochEnded { asked: slot, last: last.vote.slot });
            }
            Some(last) => last.tree,
        };
        if !extension.proves(known, tree) {
            return Err(Refusal::InvalidExtension { from: known.size, to: tree.size });
        }
        if let Some(executor) = self.execution_key {
            let signature = execution.ok_or(Refusal::MissingExecutionSignature(slot))?;
            if !executor.has_signed(&checkpoint.execution_message(), &signature) {
                return Err(Refusal::InvalidExecutionSignature(slot));
            }
        }
        let hash = checkpoint.hash();
        let signature = self.keys.sign(&self.committee.checkpoint_message(slot, hash));
        let vote = CheckpointVote { slot, hash, signer: self.me, signature };
        self.data.checkpoint =
            Some(SignedCheckpoint { vote, tree, ends_epoch: checkpoint.handover.is_some() });
        *self.unsaved = true;
        Ok(vote)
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
                (justification.verify(self.committee)?, Some(justification))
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
        Timeout::check_grounds(&empty, &best, self.committee)?;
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
        let value = ticket.verify(self.committee)?;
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

    fn update(&mut self, slot: Slot, change: impl FnOnce(&mut SlotRecord)) {
        let depth = self.committee.parameters().pipeline_depth;
        update_slot((&mut self.data.floor, &mut self.data.slots), depth, slot, change);
        *self.unsaved = true;
    }
}
