//! The node's side of its guardian, be that in this process or another. Requests that arrive together share
//! one call, and so one sync.

mod attach;

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, AsyncContext, Context, Handler, Message, SpawnHandle};
use sheaf_consensus::{Audience, Event};
use sheaf_guardian::GuardianLink;
use sheaf_ledger::Executed;
use sheaf_safety::{DoubleSignDetector, ObservedSignature, Refusal, Request, Response};
use sheaf_shred::ValidatedBlock;
use sheaf_storage::StoreError;
use sheaf_types::{BlockRef, ExtensionProof, SignRequest};

use self::attach::Absence;
use crate::wiring::{Enter, Wiring};

const REDIAL_INTERVAL: Duration = Duration::from_millis(250);
/// For a guardian that is there and will not sign. Its operator may yet give it the keys.
const RECHECK_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) enum Sign {
    Message(SignRequest),
    /// Sign one of this node's stored blocks, and send it.
    Block {
        to: Audience,
        block: BlockRef,
    },
    Checkpoint(Executed),
}

/// Something verified that may bear this validator's signature.
pub(crate) struct Sighted(pub ObservedSignature);

struct Flush;

impl Message for Sign {
    type Result = ();
}

impl Message for Sighted {
    type Result = ();
}

impl Message for Flush {
    type Result = ();
}

/// A block that is sent once it is signed.
type Publication = Option<(Audience, Arc<ValidatedBlock>)>;

pub(crate) struct GuardianActor {
    link: Option<Box<dyn GuardianLink>>,
    /// Present while the guardian signs for this epoch.
    sentinel: Option<DoubleSignDetector>,
    queue: Vec<Sign>,
    retry: Option<SpawnHandle>,
    /// The guardian has forgotten a signature, and is asked for nothing more.
    is_disowned: bool,
    wiring: Arc<Wiring>,
}

impl GuardianActor {
    pub fn new(link: Option<Box<dyn GuardianLink>>, wiring: Arc<Wiring>) -> Self {
        Self { link, sentinel: None, queue: Vec::new(), retry: None, is_disowned: false, wiring }
    }

    fn connect(&mut self, ctx: &mut Context<Self>) {
        if let Some(timer) = self.retry.take() {
            ctx.cancel_future(timer);
        }
        self.sentinel = None;
        self.queue.clear();
        if self.is_disowned {
            return self.wiring.tell_replica(Event::GuardianAway);
        }
        match self.attach() {
            Ok(before) => {
                if self.wiring.not_signing.lock().take().is_some() {
                    tracing::info!("the guardian is signing");
                }
                self.wiring.tell_replica(Event::GuardianReady(before));
            }
            Err(absence) => self.carry_on_without(absence, ctx),
        }
    }

    fn carry_on_without(&mut self, absence: Absence, ctx: &mut Context<Self>) {
        self.sentinel = None;
        self.wiring.tell_replica(Event::GuardianAway);
        let (reason, retry_after) = match absence {
            Absence::Outsider => return drop(self.wiring.not_signing.lock().take()),
            Absence::Fatal(error) => return self.wiring.halt(error),
            Absence::Away(reason) => (reason, Some(REDIAL_INTERVAL)),
            Absence::Idle(reason) => (reason, Some(RECHECK_INTERVAL)),
            Absence::Forgetful(contradiction) => {
                self.is_disowned = true;
                (contradiction.to_string(), None)
            }
        };
        if self.wiring.not_signing.lock().replace(reason.clone()).is_none() || self.is_disowned {
            tracing::warn!("this validator follows the chain without signing: {reason}");
        }
        self.retry = retry_after.map(|delay| ctx.run_later(delay, Self::connect));
    }

    fn request(&self, sign: Sign, signed_log_size: u64) -> Result<(Request, Publication), StoreError> {
        let Wiring { committee, me, .. } = &*self.wiring;
        let (store, epoch) = (&self.wiring.store, committee.epoch());
        Ok(match sign {
            Sign::Message(request) => (Request::Message { epoch, request }, None),
            Sign::Block { to, block } => {
                let stored = store.expect_block(committee, &block)?;
                let roots = stored.roots().to_vec();
                (Request::Proposal { epoch, author: *me, slot: block.slot, roots }, Some((to, stored)))
            }
            Sign::Checkpoint(Executed { checkpoint, signature }) => {
                let extension = match store.extension_proof(signed_log_size, checkpoint.log_size) {
                    // The node has left this epoch far behind while the request waited.
                    Err(StoreError::Pruned { .. }) => ExtensionProof::default(),
                    proof => proof?,
                };
                let checkpoint = Box::new(Arc::unwrap_or_clone(checkpoint));
                (Request::Checkpoint { checkpoint, extension, execution: signature }, None)
            }
        })
    }

    fn flush(&mut self) -> Result<(), Absence> {
        let queue = std::mem::take(&mut self.queue);
        let Some(sentinel) = self.sentinel.as_ref().filter(|_| !queue.is_empty()) else { return Ok(()) };
        let signed_log_size = sentinel.state().signed_log_size();
        let batch = queue.into_iter().map(|sign| self.request(sign, signed_log_size));
        let (requests, publications): (Vec<Request>, Vec<Publication>) = batch.collect::<Result<_, _>>()?;
        let timer = self.wiring.metrics.guardian_sync_seconds.start_timer();
        let answers = self.call(&requests)?;
        timer.observe_duration();
        for ((request, publication), answer) in requests.iter().zip(publications).zip(answers) {
            match answer {
                Ok(response) => self.on_response(request, response, publication),
                Err(refusal) => self.on_refusal(request, refusal)?,
            }
        }
        Ok(())
    }

    fn on_response(&mut self, request: &Request, response: Response, publication: Publication) {
        self.sentinel.iter_mut().for_each(|sentinel| sentinel.note(request, &response));
        match (response, publication) {
            (Response::Signed(signed), _) => self.wiring.tell_replica(Event::Signed(signed)),
            (Response::Checkpoint(vote), _) => self.wiring.tell_replica(Event::CheckpointSigned(vote)),
            (Response::Proposal(signatures), Some((to, block))) => {
                let parcels = to.parcels(&block, &signatures, &self.wiring.committee);
                parcels.into_iter().for_each(|parcel| self.wiring.send_parcel(parcel));
            }
            (Response::Proposal(_) | Response::State(_), _) => {}
        }
    }

    fn on_refusal(&mut self, request: &Request, refusal: Refusal) -> Result<(), Absence> {
        // The slot was decided while the request waited.
        if matches!(refusal, Refusal::SlotClosed { .. }) {
            return Ok(());
        }
        self.wiring.metrics.guardian_refusals.inc();
        let is_out_of_step =
            matches!(refusal, Refusal::NotInitialized | Refusal::WrongEpoch { .. } | Refusal::Storage(_));
        if is_out_of_step {
            return Err(Absence::Away(format!("the guardian refused to sign: {refusal}")));
        }
        tracing::warn!("the guardian refused to sign: {refusal}");
        // Another node on the same guardian may have moved the start of the next extension proof.
        let start = |actor: &Self| actor.sentinel.as_ref().map(|sentinel| sentinel.state().signed_log_size());
        let before = start(self);
        if matches!(request, Request::Checkpoint { .. }) {
            self.refresh()?;
        }
        // Attaching again repeats the request, as an epoch's last checkpoint has no successor to make up for it.
        if start(self) == before {
            Ok(())
        } else {
            Err(Absence::Away("another node has used the guardian".into()))
        }
    }
}

impl Actor for GuardianActor {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.connect(ctx);
    }
}

impl Handler<Enter> for GuardianActor {
    type Result = ();

    fn handle(&mut self, Enter(wiring): Enter, ctx: &mut Context<Self>) {
        self.wiring = wiring;
        self.connect(ctx);
    }
}

impl Handler<Sign> for GuardianActor {
    type Result = ();

    fn handle(&mut self, sign: Sign, ctx: &mut Context<Self>) {
        if self.queue.is_empty() {
            ctx.address().do_send(Flush);
        }
        // Each needs a proof from the one before, and only the newest matters.
        if matches!(sign, Sign::Checkpoint(_)) {
            self.queue.retain(|queued| !matches!(queued, Sign::Checkpoint(_)));
        }
        self.queue.push(sign);
    }
}

impl Handler<Flush> for GuardianActor {
    type Result = ();

    fn handle(&mut self, _: Flush, ctx: &mut Context<Self>) {
        self.flush().unwrap_or_else(|absence| self.carry_on_without(absence, ctx));
    }
}

impl Handler<Sighted> for GuardianActor {
    type Result = ();

    fn handle(&mut self, Sighted(sighting): Sighted, ctx: &mut Context<Self>) {
        self.examine(&sighting).unwrap_or_else(|absence| self.carry_on_without(absence, ctx));
    }
}
