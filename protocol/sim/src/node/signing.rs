//! The guardian, whose signatures wait for its record to be synced.

use std::rc::Rc;

use sheaf_consensus::{Audience, Event};
use sheaf_ledger::{Executed, History};
use sheaf_safety::{Held, Refusal, Request, Response};
use sheaf_shred::ValidatedBlock;
use sheaf_types::{
    Basis, BlockRef, Digest, Entry, ExtensionProof, SignRequest, Signed, Slot, Ticket, encoded_size,
};

use super::{Input, Node};
use crate::world::{Env, Role};
use crate::{Milestone, Violation};

pub(super) enum Unreleased {
    Message(Held<Response>),
    Block(Audience, Rc<ValidatedBlock>, Held<Response>),
}

impl Node {
    pub(super) fn sign(&mut self, request: SignRequest, env: &mut Env) {
        let (slot, ticket) = match &request {
            SignRequest::Vote { position, ticket, .. } => (position.slot, ticket.as_ref()),
            SignRequest::Timeout { ticket, .. } => (ticket.slot(), Some(ticket)),
        };
        if let Some(what) = self.missing_from_disk(slot, ticket, &request) {
            env.audit.blame(self.me, Violation::NotOnDisk { validator: self.me, slot, what });
        }
        match self.guardian.handle(Request::Message { epoch: env.committee.epoch(), request }) {
            Ok(held) => self.hold(Unreleased::Message(held), env),
            Err(refusal) => self.on_refusal(slot, refusal, env),
        }
    }

    pub(super) fn sign_checkpoint(&mut self, Executed { checkpoint, signature }: Executed, env: &mut Env) {
        let (slot, size) = (checkpoint.slot, checkpoint.log_size);
        let extension = ExtensionProof::new(self.signed_log_size, size, |subtree| self.disk.subtree(subtree));
        let (checkpoint, extension) = (Box::new((*checkpoint).clone()), extension.unwrap_or_default());
        match self.guardian.handle(Request::Checkpoint { checkpoint, extension, execution: signature }) {
            Ok(held) => self.hold(Unreleased::Message(held), env),
            Err(refusal) => return self.on_refusal(slot, refusal, env),
        }
        self.signed_log_size = size;
    }

    pub(super) fn publish(&mut self, to: Audience, block: BlockRef, env: &mut Env) {
        let Some(stored) = self.stored(block, env) else { return };
        match self.guardian.handle(Request::Proposal {
            epoch: env.committee.epoch(),
            author: self.me,
            slot: block.slot,
            roots: stored.roots().to_vec(),
        }) {
            Ok(held) => self.hold(Unreleased::Block(to, stored, held), env),
            Err(refusal) => self.on_refusal(block.slot, refusal, env),
        }
    }

    pub(super) fn release_signatures(&mut self, env: &mut Env) {
        for unreleased in std::mem::take(&mut self.unreleased) {
            match unreleased {
                Unreleased::Message(held) => {
                    let signed = self.release_message(held, env);
                    self.events.extend(signed.map(Event::Signed));
                }
                Unreleased::Block(to, block, held) => {
                    let Ok(Response::Proposal(signatures)) =
                        self.guardian.release(held, &mut self.disk.safety)
                    else {
                        continue;
                    };
                    env.audit.on_block_signed(self.me, block.header().block.slot, block.header().block.id);
                    for parcel in to.parcels(&block, &signatures, &env.committee) {
                        env.audit.on_own_bytes(
                            self.me,
                            0,
                            (parcel.to.len() * encoded_size(&parcel.piece)) as u64,
                        );
                        self.send_parcel(parcel, env);
                    }
                }
            }
        }
    }

    /// The record reaches the disk, and the power goes before any signature leaves. The node will find
    /// them when it restarts.
    pub(super) fn save_guardian_unheard(&mut self, env: &mut Env) {
        for unreleased in std::mem::take(&mut self.unreleased) {
            match unreleased {
                Unreleased::Message(held) => drop(self.release_message(held, env)),
                Unreleased::Block(_, _, held) => drop(self.guardian.release(held, &mut self.disk.safety)),
            }
        }
    }

    /// Asks the guardian behind the replica's back.
    pub fn extort(&mut self, request: SignRequest, env: &mut Env) -> Option<Signed> {
        self.flush_guardian(env);
        let held = self
            .guardian
            .handle(Request::Message { epoch: env.committee.epoch(), request })
            .inspect_err(|_| env.audit.reach(self.me, Milestone::GuardianRefusal));
        self.release_message(held.ok()?, env)
    }

    pub fn extort_proposal(&mut self, slot: Slot, root: Digest, env: &mut Env) {
        self.flush_guardian(env);
        let held = self.guardian.handle(Request::Proposal {
            epoch: env.committee.epoch(),
            author: self.me,
            slot,
            roots: vec![root],
        });
        if held.and_then(|held| self.guardian.release(held, &mut self.disk.safety)).is_ok() {
            env.audit.on_block_signed(self.me, slot, root);
        }
    }

    /// The audit must see signatures in the order in which they were made.
    fn flush_guardian(&mut self, env: &mut Env) {
        if !self.unreleased.is_empty() {
            self.release_signatures(env);
        }
    }

    fn release_message(&mut self, held: Held<Response>, env: &mut Env) -> Option<Signed> {
        let signed = match self.guardian.release(held, &mut self.disk.safety).ok()? {
            Response::Signed(signed) => signed,
            Response::Checkpoint(vote) => {
                self.events.push_back(Event::CheckpointSigned(vote));
                return None;
            }
            Response::State(_) | Response::Proposal(_) => return None,
        };
        env.audit.on_signed(self.me, &signed);
        Some(signed)
    }

    fn hold(&mut self, unreleased: Unreleased, env: &mut Env) {
        if self.unreleased.is_empty() {
            let synced = env.sync_time();
            env.wake(self.id, synced, Input::GuardianSynced);
        }
        self.unreleased.push(unreleased);
    }

    /// An honest node has no cause to be refused, unless the slot was decided while its request waited.
    fn on_refusal(&mut self, slot: Slot, refusal: Refusal, env: &mut Env) {
        let is_moot =
            matches!(refusal, Refusal::SlotClosed { .. }) && self.disk.decisions.contains_key(&slot);
        if !is_moot && env.cast.role(self.me) == Role::Honest {
            env.audit.report(Violation::Refused { validator: self.me, slot, refusal });
        }
    }

    /// What the node would lack, were it to lose power now and have to stand by this signature.
    fn missing_from_disk(
        &self,
        slot: Slot,
        ticket: Option<&Ticket>,
        request: &SignRequest,
    ) -> Option<&'static str> {
        if let SignRequest::Vote { basis: Basis::Input(input), .. } = request {
            let first = BlockRef { slot, lane: sheaf_types::ValidatorIndex(0), id: Digest([0; 32]) };
            let stored = || {
                self.disk.blocks.range(first..).map(|(block, _)| block).take_while(|block| block.slot == slot)
            };
            if input
                .iter()
                .any(|entry| matches!(entry, Entry::Block(id) if stored().all(|block| block.id != *id)))
            {
                return Some("a block of its input");
            }
        }
        let ticket = ticket.filter(|_| !self.disk.decisions.contains_key(&slot))?;
        let covers = self.disk.progress.get(&slot).is_some_and(|progress| {
            progress.ticket.view() >= ticket.view() && progress.best.position >= ticket.best().position
        });
        (!covers).then_some("its ticket")
    }
}
