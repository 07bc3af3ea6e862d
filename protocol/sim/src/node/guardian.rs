//! The guardian as a process that comes and goes, and the node's watch on what it remembers.

use std::time::Duration;

use sheaf_consensus::{Event, Record, SignedBefore};
use sheaf_safety::{
    ConsensusState, DoubleSignDetector, Guardian, ObservedSignature, Refusal, Request, Response, SafetyData,
};
use sheaf_types::Time;

use super::signing::Unreleased;
use super::{Input, Node};
use crate::world::Env;
use crate::{Milestone, Violation};

const REDIAL_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Link {
    /// `None` while its process is down.
    pub guardian: Option<Guardian>,
    /// Present while the node takes it to sign for this epoch.
    pub sentinel: Option<DoubleSignDetector>,
    pub unreleased: Vec<Unreleased>,
    /// Where the next extension proof starts.
    pub signed_log_size: u64,
    dial_at: Option<Time>,
    was_missed: bool,
    /// It has forgotten a signature, and is asked for nothing more.
    is_disowned: bool,
}

impl Node {
    pub(super) fn start_guardian(&mut self, env: &mut Env) {
        match SafetyData::from_bytes(&self.disk.safety.data.to_bytes()) {
            Ok(_) if self.link.guardian.is_some() => {}
            Ok(data) => {
                let keys = env.scenario.generations(self.host).map(|each| env.keyring.keys(self.host, each));
                self.link.guardian =
                    Some(Guardian::new(keys.collect(), env.keyring.scheme().clone(), None, data));
            }
            Err(error) => {
                env.audit.report(Violation::Unrecoverable { validator: self.host, cause: error.to_string() })
            }
        }
    }

    /// The node notices only when a call fails.
    pub(super) fn stop_guardian(&mut self, env: &mut Env) {
        let is_in_call = !self.link.unreleased.is_empty();
        if env.rng.bool() {
            self.save_guardian_unheard(env);
        }
        self.link.guardian = None;
        if is_in_call {
            self.miss_guardian(env);
        }
    }

    pub(super) fn miss_guardian(&mut self, env: &mut Env) {
        env.note(self.host, None, || "finds that its guardian does not sign".to_owned());
        self.link.was_missed = true;
        self.events.push_back(Event::GuardianAway);
        self.dial_guardian_at(env.now + REDIAL_INTERVAL, env);
    }

    /// Nothing is signed until then.
    pub(super) fn dial_guardian_at(&mut self, at: Time, env: &mut Env) {
        (self.link.sentinel, self.link.dial_at) = (None, Some(at));
        self.link.unreleased.clear();
        env.wake(self.id, at, Input::DialGuardian);
    }

    pub(super) fn dial_guardian(&mut self, env: &mut Env) {
        let me = self.term.me;
        if self.link.dial_at.take_if(|at| *at <= env.now).is_none() || !self.committee().contains(me) {
            return;
        }
        if self.link.is_disowned {
            return self.events.push_back(Event::GuardianAway);
        }
        let state = match self.initialize_guardian(env) {
            Ok(state) if state.validator == Some(me) => state,
            Ok(_) | Err(Refusal::NotInitialized | Refusal::UnknownFeature { .. }) => {
                return self.miss_guardian(env);
            }
            Err(refusal) => return self.on_refusal(self.applied(), refusal, env),
        };
        let (last_proposal, messages) = (state.last_proposal(), state.messages());
        let before = SignedBefore { last_proposal, messages, last_checkpoint: state.last_checkpoint() };
        self.link.signed_log_size = state.signed_log_size();
        self.link.sentinel = Some(DoubleSignDetector::new(state));
        self.disk.sightings(self.committee(), me).iter().for_each(|sighting| self.examine(sighting, env));
        if self.link.sentinel.is_none() {
            return;
        }
        if std::mem::take(&mut self.link.was_missed) {
            env.audit.reach(self.host, Milestone::GuardianReturn);
        }
        if !self.term.is_renamed {
            env.audit.on_ready(self.host, me, self.epoch(), env.now);
        }
        self.events.push_back(Event::GuardianReady(before));
    }

    fn initialize_guardian(&mut self, env: &Env) -> Result<ConsensusState, Refusal> {
        let mut state = self.ask_state(Request::ConsensusState)?;
        loop {
            let proof = Box::new(self.disk.epoch_proof(state.epoch, env.keyring.genesis()));
            state = self.ask_state(Request::Initialize { proof, name: self.host.name() })?;
            if state.epoch == self.epoch() {
                return Ok(state);
            }
        }
    }

    fn ask_state(&mut self, request: Request) -> Result<ConsensusState, Refusal> {
        let guardian = self.link.guardian.as_mut().ok_or(Refusal::NotInitialized)?;
        match guardian.handle(request).and_then(|held| guardian.release(held, &mut self.disk.safety))? {
            Response::State(state) => Ok(*state),
            _ => Err(Refusal::Serialization("the answer is no state".into())),
        }
    }

    pub(super) fn examine_record(&mut self, record: &Record, env: &mut Env) {
        let sighting = match record {
            Record::Progress(progress) => ObservedSignature::Certificate(progress.best.clone()),
            Record::Decision(certificate) => ObservedSignature::Certificate(certificate.clone()),
            Record::Checkpoint(certified) => ObservedSignature::Checkpoint(certified.clone()),
        };
        self.examine(&sighting, env);
    }

    /// A faulty validator's keys are in use elsewhere, and it goes on regardless.
    pub(super) fn examine(&mut self, sighting: &ObservedSignature, env: &mut Env) {
        let check = |link: &Link| link.sentinel.as_ref().map_or(Ok(()), |sentinel| sentinel.check(sighting));
        if env.cast.is_faulty(self.host) || check(&self.link).is_ok() {
            return;
        }
        self.release_signatures(env);
        match self.ask_state(Request::ConsensusState) {
            Ok(state) if state.validator.is_some() => {
                self.link.sentinel = Some(DoubleSignDetector::new(state))
            }
            _ => return self.miss_guardian(env),
        }
        if let Err(contradiction) = check(&self.link) {
            if !self.disk.safety.is_from_backup {
                env.audit.report(Violation::FalseAlarm { validator: self.host, contradiction });
            }
            (self.link.sentinel, self.link.is_disowned) = (None, true);
            self.events.push_back(Event::GuardianAway);
        }
    }
}

#[cfg(test)]
impl Node {
    pub fn safety_data(&self) -> SafetyData {
        self.disk.safety.data.clone()
    }

    /// Takes effect when the guardian, which must be down, starts again.
    pub fn replace_safety_data(&mut self, data: SafetyData, is_from_backup: bool) {
        self.disk.safety = super::disk::SafetyFile { data, is_from_backup };
    }

    pub fn has_disowned_guardian(&self) -> bool {
        self.link.is_disowned
    }

    pub fn can_sign(&self) -> bool {
        self.term.replica.status().can_sign
    }
}
