//! Brings the guardian into this epoch, and checks that it remembers all that it has signed.

use sheaf_consensus::{Event, SignedBefore};
use sheaf_safety::{ConsensusState, DoubleSignDetector, ObservedSignature, Request, Response};
use sheaf_types::Epoch;

use super::{Absence, Answers, Call, GuardianClient, Out};
use crate::{Database, GuardianStatus, Report};

impl<D: Database> GuardianClient<D> {
    pub(super) fn attach(&mut self, out: &mut Out) -> Result<(), Absence> {
        (self.attach_at, self.detector) = (None, None);
        self.queue.clear();
        if self.is_disowned {
            out.tell_replica(&self.context, Event::GuardianAway);
        } else if !self.context.is_validator() {
            return Err(Absence::Outsider);
        } else if !self.has_guardian {
            return Err(Absence::Idle("node.toml gives it no guardian".into()));
        } else {
            self.ask(Request::ConsensusState, Call::Probe, out);
        }
        Ok(())
    }

    /// Shows a guardian that is in epoch `from` as many of the later epochs as one proof holds.
    pub(super) fn initialize(&mut self, from: Epoch, out: &mut Out) -> Result<(), Absence> {
        let (epoch, name) = (self.context.epoch(), self.context.committee.name(self.context.me).into());
        if from > epoch {
            return Err(Absence::Idle(format!(
                "the guardian is in epoch {from}, and this node is catching up"
            )));
        }
        let proof = Box::new(self.database.epoch_proof(from, epoch)?);
        self.ask(Request::Initialize { proof, name }, Call::Initialize { from }, out);
        Ok(())
    }

    pub(super) fn on_initialized(
        &mut self,
        from: Epoch,
        state: ConsensusState,
        out: &mut Out,
    ) -> Result<(), Absence> {
        if state.epoch != self.context.epoch() && state.epoch != from {
            return self.initialize(state.epoch, out);
        }
        if !self.is_served_by(&state) {
            let why = state.why_idle().unwrap_or_else(|| "it serves another validator or epoch".into());
            return Err(Absence::Idle(format!("the guardian will not sign: {why}")));
        }
        let (last_proposal, messages) = (state.last_proposal(), state.messages());
        let ready = SignedBefore { last_proposal, messages, last_checkpoint: state.last_checkpoint() };
        self.detector = Some(DoubleSignDetector::new(state));
        self.examine(self.stored_signatures()?, Some(ready), out);
        Ok(())
    }

    /// Returns the newest things on this node's disk that its validator may have signed.
    fn stored_signatures(&self) -> Result<Vec<ObservedSignature>, Absence> {
        let (database, committee) = (&self.database, &self.context.committee);
        let (epoch, depth) = (committee.epoch(), committee.parameters().pipeline_depth);
        let checkpoint = database.latest_checkpoint()?.filter(|latest| latest.checkpoint.epoch == epoch);
        let mut stored: Vec<_> = checkpoint.map(ObservedSignature::Checkpoint).into_iter().collect();
        let last = database.last_record()?.filter(|record| record.epoch == epoch);
        let tip = last.as_ref().and_then(|record| record.end.tips.get(self.context.me.as_usize()));
        stored.extend(tip.copied().map(ObservedSignature::Block));
        let last = last.map_or(committee.opening().slot, |record| record.end.slot());
        for slot in (last - depth).until(last + depth) {
            stored.extend(database.decision(epoch, slot)?.map(ObservedSignature::Certificate));
        }
        Ok(stored)
    }

    /// Compares signatures from the network with the copy of the guardian's state, and asks for a fresh one
    /// before it blames the guardian.
    pub(super) fn examine(
        &mut self,
        mut suspects: Vec<ObservedSignature>,
        ready: Option<SignedBefore>,
        out: &mut Out,
    ) {
        let Some(detector) = &self.detector else { return };
        suspects.retain(|observed| detector.check(observed).is_err());
        match suspects.is_empty() {
            true => self.announce(ready, out),
            false => self.ask(Request::ConsensusState, Call::Recheck { suspects, ready }, out),
        }
    }

    pub(super) fn announce(&self, ready: Option<SignedBefore>, out: &mut Out) {
        if let Some(before) = ready {
            out.report(Report::Guardian(GuardianStatus::Signing));
            out.tell_replica(&self.context, Event::GuardianReady(before));
        }
    }

    /// Replaces the copy of the guardian's state with a fresh one.
    pub(super) fn adopt(&mut self, state: ConsensusState) -> Result<&DoubleSignDetector, Absence> {
        match self.is_served_by(&state) {
            true => Ok(self.detector.insert(DoubleSignDetector::new(state))),
            false => Err(Absence::Away("the guardian has restarted, or has left this epoch".into())),
        }
    }

    fn is_served_by(&self, state: &ConsensusState) -> bool {
        state.epoch == self.context.epoch() && state.validator == Some(self.context.me)
    }
}

pub(super) fn state_in(mut answers: Answers) -> Result<ConsensusState, Absence> {
    match answers.pop() {
        Some(Ok(Response::State(state))) => Ok(*state),
        Some(Err(refusal)) => Err(Absence::Idle(format!("the guardian will not sign: {refusal}"))),
        _ => Err(Absence::Away("the guardian did not report its state".into())),
    }
}
