//! Requests to the guardian, whose signatures wait for its record to be synced.

use std::rc::Rc;

use sheaf_consensus::{Audience, Event};
use sheaf_ledger::{Executed, History};
use sheaf_safety::{Held, Refusal, Request, Response};
use sheaf_shred::ValidatedBlock;
use sheaf_types::{
    Basis, BlockRef, Digest, Entry, Epoch, ExtensionProof, SignRequest, Signed, Slot, Ticket, encoded_size,
};

use super::{Input, Node};
use crate::world::{Env, Role};
use crate::{Milestone, Violation};

/// A block that is sent once it is signed.
type Publication = Option<(Audience, Rc<ValidatedBlock>)>;

pub(super) struct Unreleased {
    request: Request,
    held: Held<Response>,
    publication: Publication,
}

impl Node {
    pub(super) fn sign(&mut self, request: SignRequest, env: &mut Env) {
        let (slot, ticket) = match &request {
            SignRequest::Vote { position, ticket, .. } => (position.slot, ticket.as_ref()),
            SignRequest::Timeout { ticket, .. } => (ticket.slot(), Some(ticket)),
        };
        if let Some(what) = self.missing_from_disk(slot, ticket, &request) {
            env.audit.blame(self.host, Violation::NotOnDisk { validator: self.host, slot, what });
        }
        self.ask(slot, Request::Message { epoch: self.epoch(), request }, None, env);
    }

    pub(super) fn sign_checkpoint(&mut self, Executed { checkpoint, signature }: Executed, env: &mut Env) {
        let (slot, size) = (checkpoint.slot, checkpoint.log_size);
        let signed_size = std::mem::replace(&mut self.link.signed_log_size, size);
        let extension = ExtensionProof::new(signed_size, size, |subtree| self.disk.subtree(subtree));
        let (checkpoint, extension) = (Box::new((*checkpoint).clone()), extension.unwrap_or_default());
        self.ask(slot, Request::Checkpoint { checkpoint, extension, execution: signature }, None, env);
    }

    pub(super) fn publish(&mut self, to: Audience, block: BlockRef, env: &mut Env) {
        let Some(stored) = self.stored(block, env) else { return };
        let (epoch, roots) = (self.epoch(), stored.roots().to_vec());
        let request = Request::Proposal { epoch, author: self.term.me, slot: block.slot, roots };
        self.ask(block.slot, request, Some((to, stored)), env);
    }

    fn ask(&mut self, slot: Slot, request: Request, publication: Publication, env: &mut Env) {
        if self.link.sentinel.is_none() {
            return;
        }
        match self.link.guardian.as_mut().map(|guardian| guardian.handle(request.clone())) {
            Some(Ok(held)) => {
                if self.link.unreleased.is_empty() {
                    let synced = env.sync_time();
                    env.wake(self.id, synced, Input::GuardianSynced);
                }
                self.link.unreleased.push(Unreleased { request, held, publication });
            }
            Some(Err(Refusal::NotInitialized)) | None => self.miss_guardian(env),
            Some(Err(refusal)) => self.on_refusal(slot, refusal, env),
        }
    }

    pub(super) fn release_signatures(&mut self, env: &mut Env) {
        for Unreleased { request, held, publication } in std::mem::take(&mut self.link.unreleased) {
            let Some(response) = self.release(held, self.epoch(), env) else { continue };
            self.link.sentinel.iter_mut().for_each(|sentinel| sentinel.note(&request, &response));
            match (response, publication) {
                (Response::Signed(signed), _) => self.events.push_back(Event::Signed(signed)),
                (Response::Checkpoint(vote), _) => self.events.push_back(Event::CheckpointSigned(vote)),
                (Response::Proposal(signatures), Some((to, block))) => {
                    let BlockRef { slot, id, .. } = block.header().block;
                    env.audit.on_block_signed(self.host, self.epoch(), slot, id);
                    for parcel in to.parcels(&block, &signatures, self.committee()) {
                        let uploaded = parcel.to.len() * encoded_size(&parcel.piece);
                        env.audit.on_own_bytes(self.host, 0, uploaded as u64);
                        self.send_parcel(parcel, env);
                    }
                }
                (Response::Proposal(_) | Response::State(_), _) => {}
            }
        }
    }

    /// The record reaches the disk, and the guardian stops before any signature leaves. The node will find
    /// them when it is back.
    pub(super) fn save_guardian_unheard(&mut self, env: &mut Env) {
        for unreleased in std::mem::take(&mut self.link.unreleased) {
            self.release(unreleased.held, self.epoch(), env);
        }
    }

    /// Asks the guardian behind the replica's back.
    pub fn extort(&mut self, epoch: Epoch, request: SignRequest, env: &mut Env) -> Option<Signed> {
        match self.ask_secretly(epoch, Request::Message { epoch, request }, env)? {
            Response::Signed(signed) => Some(signed),
            _ => None,
        }
    }

    pub fn extort_proposal(&mut self, epoch: Epoch, slot: Slot, root: Digest, env: &mut Env) {
        let request = Request::Proposal { epoch, author: self.term.me, slot, roots: vec![root] };
        if self.ask_secretly(epoch, request, env).is_some() {
            env.audit.on_block_signed(self.host, epoch, slot, root);
        }
    }

    fn ask_secretly(&mut self, epoch: Epoch, request: Request, env: &mut Env) -> Option<Response> {
        // The audit must see signatures in the order in which they were made.
        self.release_signatures(env);
        let answer = self.link.guardian.as_mut()?.handle(request);
        let held = answer.inspect_err(|_| env.audit.reach(self.host, Milestone::GuardianRefusal)).ok()?;
        self.release(held, epoch, env)
    }

    fn release(&mut self, held: Held<Response>, epoch: Epoch, env: &mut Env) -> Option<Response> {
        let response = self.link.guardian.as_mut()?.release(held, &mut self.disk.safety).ok()?;
        if let Response::Signed(signed) = &response {
            env.audit.on_signed(self.host, epoch, signed);
        }
        Some(response)
    }

    /// An honest node has no cause to be refused, unless the slot was decided while its request waited.
    pub(super) fn on_refusal(&mut self, slot: Slot, refusal: Refusal, env: &mut Env) {
        let is_moot = matches!(refusal, Refusal::SlotClosed { .. }) && self.is_decision_stored(slot);
        if !is_moot && env.cast.role(self.host) == Role::Honest {
            env.audit.report(Violation::Refused { validator: self.host, slot, refusal });
        }
    }

    fn is_decision_stored(&self, slot: Slot) -> bool {
        self.disk.decisions.contains_key(&(self.epoch(), slot))
    }

    /// What the node would lack, were it to lose power now and have to stand by this signature.
    fn missing_from_disk(
        &self,
        slot: Slot,
        ticket: Option<&Ticket>,
        request: &SignRequest,
    ) -> Option<&'static str> {
        let is_stored = |id: &Digest| {
            let blocks = self.disk.blocks_from(self.epoch(), slot).map(|block| block.header().block);
            blocks.take_while(|block| block.slot == slot).any(|block| block.id == *id)
        };
        if let SignRequest::Vote { basis: Basis::Input(input), .. } = request
            && input.iter().any(|entry| matches!(entry, Entry::Block(id) if !is_stored(id)))
        {
            return Some("a block of its input");
        }
        let ticket = ticket.filter(|_| !self.is_decision_stored(slot))?;
        let covers = self.disk.progress.get(&(self.epoch(), slot)).is_some_and(|progress| {
            progress.ticket.view() >= ticket.view() && progress.best.position >= ticket.best().position
        });
        (!covers).then_some("its ticket")
    }
}
