//! The guardian in the node's process. Requests that arrive together share one sync.

use std::sync::Arc;

use actix::{Actor, AsyncContext, Context, Handler, Message};
use sheaf_consensus::{Audience, Event};
use sheaf_safety::{Guardian, Held, Refusal, SafetyData, SafetyStore};
use sheaf_shred::ValidatedBlock;
use sheaf_types::{BlockRef, ProposalSignature, SignRequest, Signed};

use crate::wiring::Wiring;

pub(crate) enum Sign {
    Message(SignRequest),
    /// Sign one of this node's stored blocks, and send it.
    Block {
        to: Audience,
        block: BlockRef,
    },
}

struct Release;

impl Message for Sign {
    type Result = ();
}

impl Message for Release {
    type Result = ();
}

enum Pending {
    Message(Held<Signed>),
    Block(Audience, Arc<ValidatedBlock>, Held<Vec<ProposalSignature>>),
}

pub(crate) struct GuardianActor {
    guardian: Guardian,
    store: TimedStore,
    pending: Vec<Pending>,
    wiring: Arc<Wiring>,
}

struct TimedStore(Box<dyn SafetyStore + Send>, prometheus::Histogram);

impl SafetyStore for TimedStore {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        self.1.observe_closure_duration(|| self.0.save(data))
    }
}

impl GuardianActor {
    pub fn new(guardian: Guardian, store: Box<dyn SafetyStore + Send>, wiring: Arc<Wiring>) -> Self {
        let store = TimedStore(store, wiring.metrics.guardian_sync_seconds.clone());
        Self { guardian, store, pending: Vec::new(), wiring }
    }

    fn sign(&mut self, request: Sign) -> Option<Result<Pending, Refusal>> {
        Some(match request {
            Sign::Message(request) => self.guardian.sign(request).map(Pending::Message),
            Sign::Block { to, block } => {
                let stored = self.wiring.or_halt(self.wiring.store.expect_block(&block))?;
                let signatures = self.guardian.sign_proposal(block.slot, stored.roots());
                signatures.map(|signatures| Pending::Block(to, stored, signatures))
            }
        })
    }

    fn release(&mut self, pending: Pending) -> Result<(), Refusal> {
        match pending {
            Pending::Message(held) => {
                self.wiring.tell_replica(Event::Signed(self.guardian.release(held, &mut self.store)?));
            }
            Pending::Block(to, block, held) => {
                let signatures = self.guardian.release(held, &mut self.store)?;
                let parcels = to.parcels(&block, &signatures, &self.wiring.committee);
                parcels.into_iter().for_each(|parcel| self.wiring.send_parcel(parcel));
            }
        }
        Ok(())
    }
}

impl Actor for GuardianActor {
    type Context = Context<Self>;
}

impl Handler<Sign> for GuardianActor {
    type Result = ();

    fn handle(&mut self, request: Sign, ctx: &mut Context<Self>) {
        match self.sign(request) {
            Some(Ok(pending)) => {
                if self.pending.is_empty() {
                    ctx.address().do_send(Release);
                }
                self.pending.push(pending);
            }
            // The slot was decided while the request waited.
            Some(Err(Refusal::SlotClosed { .. })) | None => {}
            Some(Err(refusal)) => {
                self.wiring.metrics.guardian_refusals.inc();
                tracing::warn!("the guardian refused to sign: {refusal}");
            }
        }
    }
}

impl Handler<Release> for GuardianActor {
    type Result = ();

    fn handle(&mut self, _: Release, _: &mut Context<Self>) {
        let released =
            std::mem::take(&mut self.pending).into_iter().try_for_each(|pending| self.release(pending));
        self.wiring.or_halt(released.map_err(|refusal| anyhow::anyhow!("the guardian stopped: {refusal}")));
    }
}
