//! Runs in the node, and notices a guardian that has forgotten what it signed.

use std::sync::Arc;

use sheaf_types::{
    BlockRef, Certificate, CertifiedCheckpoint, Position, Signed, Slot, ValidatorIndex, Vector,
};

use crate::data::update_slot;
use crate::{ConsensusState, Request, Response, SignedBlock, SignedCheckpoint, SlotRecord};

/// Something from the network that may bear this validator's signature. It must be verified, and of the
/// guardian's epoch.
#[derive(Clone, Debug)]
pub enum ObservedSignature {
    Certificate(Arc<Certificate>),
    /// The block must have been decided.
    Block(BlockRef),
    Checkpoint(Arc<CertifiedCheckpoint>),
}

/// A signature of this validator's that its guardian's record does not account for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the network holds this validator's {seen}, and its guardian {}: the guardian was restored from an old \
     backup, or its keys are in use elsewhere. Stop any other use of them, then run `sheaf guardian recover`",
    if *.conflicts { "signed a different one" } else { "has no record of signing it" }
)]
pub struct Contradiction {
    pub seen: String,
    /// This is true if the guardian signed something else there, and false if it has signed nothing there.
    pub conflicts: bool,
}

/// Checks this validator's signatures on the network against a copy of the guardian's watermarks.
pub struct DoubleSignDetector {
    state: ConsensusState,
}

impl DoubleSignDetector {
    pub fn new(state: ConsensusState) -> Self {
        Self { state }
    }

    /// Returns the guardian's state, with all that has been noted since it was reported.
    pub fn state(&self) -> &ConsensusState {
        &self.state
    }

    /// Updates the watermarks. Call it with every answer, before the signature is sent anywhere.
    pub fn note(&mut self, request: &Request, response: &Response) {
        let current = self.state.epoch;
        match (request, response) {
            (_, Response::State(state)) => self.state = (**state).clone(),
            (Request::Proposal { epoch, slot, roots, .. }, Response::Proposal(_)) if *epoch == current => {
                self.update(*slot, |record| record.proposal = SignedBlock::of(roots));
            }
            (Request::Message { epoch, .. }, Response::Signed(signed)) if *epoch == current => {
                self.update(signed.slot(), |record| match signed {
                    Signed::Vote(vote) => record.last_vote = Some(vote.clone()),
                    Signed::Timeout(timeout) => record.last_timeout = Some(timeout.clone()),
                });
            }
            // A stored vote may come back for another checkpoint than was asked. Its tree is then unknown.
            (Request::Checkpoint { checkpoint, .. }, Response::Checkpoint(vote))
                if checkpoint.epoch == current && checkpoint.hash() == vote.hash =>
            {
                let (tree, ends_epoch) = (checkpoint.tree(), checkpoint.handover.is_some());
                self.state.checkpoint = Some(SignedCheckpoint { vote: *vote, tree, ends_epoch });
            }
            _ => {}
        }
    }

    /// Fails if the guardian's record does not account for the signature.
    ///
    /// Whatever lies below the watermarks passes, so a replay cannot stop a validator. Another node on the
    /// same guardian may have raised them: on an error, note a fresh state and check again.
    pub fn check(&self, observed: &ObservedSignature) -> Result<(), Contradiction> {
        let Some(me) = self.state.validator else { return Ok(()) };
        match observed {
            ObservedSignature::Certificate(certificate) => self.check_certificate(me, certificate),
            ObservedSignature::Block(block) if block.lane == me => self.check_block(block),
            ObservedSignature::Checkpoint(certified) if certified.signers.contains(me) => {
                self.check_checkpoint(certified)
            }
            ObservedSignature::Block(_) | ObservedSignature::Checkpoint(_) => Ok(()),
        }
    }

    fn check_certificate(&self, me: ValidatorIndex, certificate: &Certificate) -> Result<(), Contradiction> {
        for group in &certificate.groups {
            if group.signers.contains(me) {
                self.check_vote(certificate.position, &group.vector)?;
            }
            let mut nested = group.justification.iter().flat_map(|by| by.inputs.iter().chain([&by.previous]));
            nested.try_for_each(|certificate| self.check_certificate(me, certificate))?;
        }
        Ok(())
    }

    fn check_vote(&self, position: Position, vector: &Vector) -> Result<(), Contradiction> {
        let Some(record) = self.open(position.slot) else { return Ok(()) };
        let conflicts = match &record.last_vote {
            Some(last) if last.position > position => return Ok(()),
            Some(last) if last.position == position && last.vector == *vector => return Ok(()),
            last => last.as_ref().is_some_and(|last| last.position == position),
        };
        Err(Contradiction { seen: format!("vote in {position}"), conflicts })
    }

    fn check_block(&self, block: &BlockRef) -> Result<(), Contradiction> {
        let Some(record) = self.open(block.slot) else { return Ok(()) };
        if record.proposal.is_some_and(|signed| signed.ends.contains(&block.id)) {
            return Ok(());
        }
        let seen = format!("block {} for slot {}", block.id, block.slot);
        Err(Contradiction { seen, conflicts: record.proposal.is_some() })
    }

    fn check_checkpoint(&self, certified: &CertifiedCheckpoint) -> Result<(), Contradiction> {
        let slot = certified.checkpoint.slot;
        let conflicts = match self.state.last_checkpoint() {
            Some(last) if last.slot > slot => return Ok(()),
            Some(last) if last.slot == slot && last.hash == certified.checkpoint.hash() => return Ok(()),
            last => last.is_some_and(|last| last.slot == slot),
        };
        Err(Contradiction { seen: format!("signature on the checkpoint for slot {slot}"), conflicts })
    }

    /// Returns an open slot's record. The guardian remembers nothing of a closed slot.
    fn open(&self, slot: Slot) -> Option<&SlotRecord> {
        (slot > self.state.floor).then(|| self.state.slots.get(&slot).unwrap_or(&SlotRecord::UNTOUCHED))
    }

    fn update(&mut self, slot: Slot, change: impl FnOnce(&mut SlotRecord)) {
        let ConsensusState { floor, slots, pipeline_depth, .. } = &mut self.state;
        update_slot((floor, slots), *pipeline_depth, slot, change);
    }
}
