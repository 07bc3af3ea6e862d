//! Brings the guardian into this epoch, and checks that it remembers all that it has signed.

use sheaf_consensus::{Archive, SignedBefore};
use sheaf_safety::{
    ConsensusState, Contradiction, DoubleSignDetector, ObservedSignature, Refusal, Request, Response,
};
use sheaf_storage::StoreError;

use super::GuardianActor;

/// Why nothing can be signed.
pub(super) enum Absence {
    /// This node is not in the set.
    Outsider,
    Away(String),
    Idle(String),
    Forgetful(Contradiction),
    Fatal(anyhow::Error),
}

impl From<StoreError> for Absence {
    fn from(error: StoreError) -> Self {
        Self::Fatal(error.into())
    }
}

impl GuardianActor {
    pub(super) fn attach(&mut self) -> Result<SignedBefore, Absence> {
        let wiring = self.wiring.clone();
        let (epoch, name) = (wiring.committee.epoch(), wiring.committee.name(wiring.me));
        if !wiring.committee.contains(wiring.me) {
            return Err(Absence::Outsider);
        }
        let mut state = self.ask(Request::ConsensusState)?;
        loop {
            let from = state.epoch;
            if from > epoch {
                return Err(Absence::Idle(format!(
                    "the guardian is in epoch {from}, and this node is catching up"
                )));
            }
            let proof = Box::new(wiring.store.epoch_proof(from, epoch)?);
            state = self.ask(Request::Initialize { proof, name: name.into() })?;
            if state.epoch == epoch || state.epoch == from {
                break;
            }
        }
        if state.epoch != epoch || state.validator != Some(wiring.me) {
            let why = state.why_idle().unwrap_or_else(|| "it serves another validator or epoch".into());
            return Err(Absence::Idle(format!("the guardian will not sign: {why}")));
        }
        let (last_proposal, messages) = (state.last_proposal(), state.messages());
        let before = SignedBefore { last_proposal, messages, last_checkpoint: state.last_checkpoint() };
        self.sentinel = Some(DoubleSignDetector::new(state));
        self.stored_sightings()?.iter().try_for_each(|sighting| self.examine(sighting))?;
        Ok(before)
    }

    /// The newest things on this node's disk that it may have signed.
    fn stored_sightings(&self) -> Result<Vec<ObservedSignature>, StoreError> {
        let (store, committee) = (&self.wiring.store, &self.wiring.committee);
        let (epoch, depth) = (committee.epoch(), committee.parameters().pipeline_depth);
        let checkpoint = store.latest_checkpoint()?.filter(|latest| latest.checkpoint.epoch == epoch);
        let mut sightings: Vec<_> = checkpoint.map(ObservedSignature::Checkpoint).into_iter().collect();
        let last = store.last_slot()?.filter(|record| record.epoch == epoch);
        let tip = last.as_ref().and_then(|record| record.end.tips.get(self.wiring.me.as_usize()));
        sightings.extend(tip.copied().map(ObservedSignature::Block));
        let last = last.map_or(committee.opening().slot, |record| record.end.slot());
        for slot in (last - depth).until(last + depth) {
            sightings.extend(store.decision(epoch, slot)?.map(ObservedSignature::Certificate));
        }
        Ok(sightings)
    }

    pub(super) fn examine(&mut self, sighting: &ObservedSignature) -> Result<(), Absence> {
        let check =
            |actor: &Self| actor.sentinel.as_ref().map_or(Ok(()), |sentinel| sentinel.check(sighting));
        if check(self).is_ok() || self.wiring.is_tapped() {
            return Ok(());
        }
        self.refresh()?;
        check(self).map_err(Absence::Forgetful)
    }

    pub(super) fn refresh(&mut self) -> Result<(), Absence> {
        let state = self.ask(Request::ConsensusState)?;
        if state.epoch != self.wiring.committee.epoch() || state.validator != Some(self.wiring.me) {
            return Err(Absence::Away("the guardian has restarted, or has left this epoch".into()));
        }
        self.sentinel = Some(DoubleSignDetector::new(state));
        Ok(())
    }

    fn ask(&mut self, request: Request) -> Result<ConsensusState, Absence> {
        match self.call(&[request])?.pop() {
            Some(Ok(Response::State(state))) => Ok(*state),
            Some(Err(refusal)) => Err(Absence::Idle(format!("the guardian will not sign: {refusal}"))),
            _ => Err(Absence::Away("the guardian did not report its state".into())),
        }
    }

    pub(super) fn call(&mut self, requests: &[Request]) -> Result<Vec<Result<Response, Refusal>>, Absence> {
        let link =
            self.link.as_mut().ok_or_else(|| Absence::Idle("node.toml gives it no guardian".into()))?;
        link.call(requests).map_err(|error| match error.is_fatal() {
            true => Absence::Fatal(anyhow::anyhow!("the guardian stopped: {error}")),
            false => Absence::Away(error.to_string()),
        })
    }
}
