//! Asks for a batch of signatures, and acts on each answer.

use std::sync::Arc;

use sheaf_consensus::{Audience, Event};
use sheaf_ledger::Executed;
use sheaf_safety::{Refusal, Request, Response};
use sheaf_shred::ValidatedBlock;
use sheaf_types::ExtensionProof;

use super::{Absence, Answers, Call, GuardianClient, Out};
use crate::{Database, Report, Sign, SignerInput};

/// The block that a request is for, if it is for one, and who is sent that block once it is signed.
pub(super) type Publication = Option<(Audience, Arc<ValidatedBlock>)>;

impl<D: Database> GuardianClient<D> {
    pub(super) fn enqueue(&mut self, sign: Sign, out: &mut Out) {
        if self.queue.is_empty() {
            out.tell(SignerInput::Flush);
        }
        // Each checkpoint needs a proof from the one before, and only the newest matters.
        if matches!(sign, Sign::Checkpoint(_)) {
            self.queue.retain(|queued| !matches!(queued, Sign::Checkpoint(_)));
        }
        self.queue.push(sign);
    }

    pub(super) fn flush(&mut self, out: &mut Out) -> Result<(), Absence> {
        let queue = std::mem::take(&mut self.queue);
        let Some(signed_log_size) = self.signed_log_size().filter(|_| !queue.is_empty()) else {
            return Ok(());
        };
        let batch = queue.into_iter().map(|sign| self.request(sign, signed_log_size));
        let (requests, publications): (Vec<Request>, Vec<Publication>) = batch.collect::<Result<_, _>>()?;
        let requests = Arc::<[Request]>::from(requests);
        self.call = Some(Call::Sign { requests: requests.clone(), publications });
        out.task(requests);
        Ok(())
    }

    fn signed_log_size(&self) -> Option<u64> {
        self.detector.as_ref().map(|detector| detector.state().signed_log_size())
    }

    fn request(&self, sign: Sign, signed_log_size: u64) -> Result<(Request, Publication), Absence> {
        let (database, epoch, author) = (&self.database, self.context.epoch(), self.context.me);
        Ok(match sign {
            Sign::Message(request) => (Request::Message { epoch, request }, None),
            Sign::Block { to, block } => {
                let stored = database.expect_block(&self.context.committee, &block)?;
                let roots = stored.roots().to_vec();
                (Request::Proposal { epoch, author, slot: block.slot, roots }, Some((to, stored)))
            }
            Sign::Checkpoint(Executed { checkpoint, signature }) => {
                let prove = || {
                    ExtensionProof::new(signed_log_size, checkpoint.log_size, |part| database.subtree(part))
                };
                // If that part is pruned, the node has left this epoch far behind while the request waited.
                let extension = database.unless_pruned(signed_log_size, prove)?.unwrap_or_default();
                let checkpoint = Box::new(Arc::unwrap_or_clone(checkpoint));
                (Request::Checkpoint { checkpoint, extension, execution: signature }, None)
            }
        })
    }

    pub(super) fn on_signed(
        &mut self,
        requests: &[Request],
        publications: Vec<Publication>,
        answers: Answers,
        out: &mut Out,
    ) -> Result<(), Absence> {
        let mut is_checkpoint_refused = false;
        for ((request, publication), answer) in requests.iter().zip(publications).zip(answers) {
            match answer {
                Ok(response) => self.on_response(request, response, publication, out),
                // The slot was decided while the request waited.
                Err(Refusal::SlotClosed { .. }) => {}
                Err(
                    refusal @ (Refusal::NotInitialized | Refusal::WrongEpoch { .. } | Refusal::Storage(_)),
                ) => {
                    let reason = format!("the guardian refused to sign: {refusal}");
                    out.report(Report::GuardianRefused { refusal, is_out_of_step: true });
                    return Err(Absence::Away(reason));
                }
                Err(refusal) => {
                    if let (Refusal::ConflictingProposal(_), Some((_, block))) = (&refusal, publication) {
                        self.withhold(&block);
                    }
                    is_checkpoint_refused |= matches!(request, Request::Checkpoint { .. });
                    out.report(Report::GuardianRefused { refusal, is_out_of_step: false });
                }
            }
        }
        // Another node on the same guardian may have moved the start of the next extension proof.
        if let Some(signed_log_size) = self.signed_log_size().filter(|_| is_checkpoint_refused) {
            self.ask(Request::ConsensusState, Call::Compare { signed_log_size }, out);
        }
        Ok(())
    }

    fn on_response(
        &mut self,
        request: &Request,
        response: Response,
        publication: Publication,
        out: &mut Out,
    ) {
        self.detector.iter_mut().for_each(|detector| detector.note(request, &response));
        match (response, publication) {
            (Response::Signed(signed), _) => out.tell_replica(&self.context, Event::Signed(signed)),
            (Response::Checkpoint(vote), _) => out.tell_replica(&self.context, Event::CheckpointSigned(vote)),
            // A signature on this block would let its parent commit, beside the one that the guardian did sign.
            (Response::Proposal(_), Some((_, block))) if self.withheld.contains(&block.header().parent) => {
                self.withhold(&block)
            }
            (Response::Proposal(signatures), Some((to, block))) => {
                let parcels = to.parcels(&block, &signatures, &self.context.committee);
                parcels.into_iter().for_each(|parcel| out.send_parcel(&self.context, parcel));
            }
            (Response::Proposal(_) | Response::State(_), _) => {}
        }
    }

    /// The lane starts again from its tip at the depth cap, if no slot has moved the tip before that.
    fn withhold(&mut self, block: &ValidatedBlock) {
        self.withheld.insert(block.header().block);
        if self.withheld.len() as u64 > self.context.committee.max_lane_depth() {
            self.withheld.pop_first();
        }
    }
}
