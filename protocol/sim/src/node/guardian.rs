//! The guardian, as a process that comes and goes and whose signatures wait for its record to be synced.

use std::sync::Arc;

use sheaf_consensus::Archive;
use sheaf_node_core::CallFailure;
use sheaf_safety::{Guardian, Held, Refusal, Request, Response, SafetyData};
use sheaf_types::{Digest, Epoch, SignRequest, Signed, Signer, Slot, Time};

use super::{Node, boot};
use crate::cpu::Metered;
use crate::world::{Env, Role};
use crate::{Byzantine, Milestone, Violation};

type Answers = Vec<Result<Response, Refusal>>;

#[derive(Default)]
pub(super) struct GuardianProcess {
    /// This is `None` while the process is down.
    running: Option<Guardian>,
    /// The node's call, until the record of it is saved.
    unsaved: Option<UnsavedCall>,
    /// The answers to that call, until the node hears them.
    answers: Option<Answers>,
}

struct UnsavedCall {
    requests: Arc<[Request]>,
    held: Vec<Result<Held<Response>, Refusal>>,
}

impl Node {
    pub(super) fn start_guardian(&mut self, env: &mut Env) {
        let keys = env.scenario.generations(self.host).map(|generation| -> Box<dyn Signer> {
            match (env.keyring.keys(self.host, generation), &self.meter) {
                (keys, Some(meter)) => Box::new(Metered(keys, meter.clone())),
                (keys, None) => keys,
            }
        });
        match SafetyData::from_bytes(&self.disk.safety.data.to_bytes()) {
            Ok(_) if self.guardian.running.is_some() => {}
            Ok(data) => {
                let scheme = boot::scheme(self.meter.as_ref(), env);
                self.guardian.running = Some(Guardian::new(keys.collect(), scheme, None, data));
            }
            Err(error) => {
                env.audit.report(Violation::Unrecoverable { validator: self.host, cause: error.to_string() })
            }
        }
    }

    /// The record may reach the disk although no signature leaves. The node will find them when it is back.
    pub(super) fn stop_guardian(&mut self, env: &mut Env) {
        if env.rng.bool() {
            self.save_call(env);
        }
        self.guardian = GuardianProcess::default();
    }

    /// Puts the node's requests to the guardian, and returns when the answers will be back.
    pub(super) fn call_guardian(&mut self, requests: &Arc<[Request]>, env: &mut Env) -> Time {
        self.start_metering(None);
        let Some(guardian) = &mut self.guardian.running else { return env.now };
        let held: Vec<_> = requests.iter().map(|request| guardian.handle(request.clone())).collect();
        let cost = self.meter.as_ref().map(|meter| meter.take()).unwrap_or_default();
        for (request, refusal) in
            requests.iter().zip(&held).filter_map(|(each, held)| Some((each, held.as_ref().err()?)))
        {
            self.judge_refusal(request, refusal, env);
        }
        self.guardian.unsaved = Some(UnsavedCall { requests: requests.clone(), held });
        env.cores.run(env.now, cost) + env.sync_delay()
    }

    pub(super) fn hear_guardian(&mut self, env: &mut Env) -> Result<Answers, CallFailure> {
        self.save_call(env);
        self.guardian
            .answers
            .take()
            .ok_or_else(|| CallFailure { reason: "it is down".into(), is_fatal: false })
    }

    fn save_call(&mut self, env: &mut Env) {
        let Some(UnsavedCall { requests, held }) = self.guardian.unsaved.take() else { return };
        let released = requests.iter().zip(held).map(|(request, held)| self.release(request, held?, env));
        let mut answers: Answers = released.collect();
        if env.cast.is_faulty(self.host) {
            Byzantine::cover_up(&requests, &mut answers);
        }
        self.guardian.answers = Some(answers);
    }

    fn release(
        &mut self,
        request: &Request,
        held: Held<Response>,
        env: &mut Env,
    ) -> Result<Response, Refusal> {
        let guardian = self.guardian.running.as_mut().ok_or(Refusal::NotInitialized)?;
        let response = guardian.release(held, &mut self.disk.safety)?;
        match (request, &response) {
            (Request::Message { epoch, .. }, Response::Signed(signed)) => {
                env.audit.on_signed(self.host, *epoch, signed)
            }
            (Request::Proposal { epoch, slot, roots, .. }, _) => {
                env.audit.on_block_signed(self.host, *epoch, *slot, Digest::of("sheaf/sim-roots", roots))
            }
            _ => {}
        }
        Ok(response)
    }

    /// An honest node has no cause to be refused, unless the guardian has restarted, the slot was decided while
    /// the request waited, or the node is about to halt at a feature that neither knows.
    fn judge_refusal(&self, request: &Request, refusal: &Refusal, env: &mut Env) {
        let (epoch, slot) = match request {
            Request::Proposal { epoch, slot, .. } => (*epoch, *slot),
            Request::Message { epoch, request } => (*epoch, request.slot()),
            Request::Checkpoint { checkpoint, .. } => (checkpoint.epoch, checkpoint.slot),
            _ => (self.committee().epoch(), self.applied()),
        };
        let is_moot = match refusal {
            Refusal::NotInitialized => true,
            Refusal::UnknownFeature { .. } => matches!(request, Request::Initialize { .. }),
            Refusal::SlotClosed { .. } => {
                slot <= self.applied()
                    || self.database().decision(epoch, slot).is_ok_and(|found| found.is_some())
            }
            _ => false,
        };
        if !is_moot && env.cast.role(self.host) == Role::Honest {
            env.audit.report(Violation::Refused { validator: self.host, slot, refusal: refusal.clone() });
        }
    }

    /// Asks the guardian behind the replica's back.
    pub fn extort(&mut self, epoch: Epoch, request: SignRequest, env: &mut Env) -> Option<Signed> {
        match self.ask_secretly(Request::Message { epoch, request }, env)? {
            Response::Signed(signed) => Some(signed),
            _ => None,
        }
    }

    pub fn extort_proposal(&mut self, epoch: Epoch, slot: Slot, root: Digest, env: &mut Env) {
        let author = self.machines.consensus.context().me;
        self.ask_secretly(Request::Proposal { epoch, author, slot, roots: vec![root] }, env);
    }

    fn ask_secretly(&mut self, request: Request, env: &mut Env) -> Option<Response> {
        // The audit must see signatures in the order in which they were made.
        self.save_call(env);
        let answer = self.guardian.running.as_mut()?.handle(request.clone());
        let held = answer.inspect_err(|_| env.audit.reach(self.host, Milestone::GuardianRefusal)).ok()?;
        self.release(&request, held, env).ok()
    }
}

#[cfg(test)]
impl Node {
    pub fn safety_data(&self) -> SafetyData {
        self.disk.safety.data.clone()
    }

    /// This takes effect when the guardian, which must be down, starts again.
    pub fn replace_safety_data(&mut self, data: SafetyData, is_from_backup: bool) {
        self.disk.safety = crate::disk::SafetyFile { data, is_from_backup };
    }
}
