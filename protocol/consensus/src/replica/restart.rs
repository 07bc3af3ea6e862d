//! Picks up where a node left off.

use sheaf_types::Time;

use super::outbox::WriteMark;
use super::vote_watch::Inputs;
use super::{Recovered, Replica};

impl Replica {
    pub(super) fn recover(&mut self, recovered: Recovered, now: Time) {
        for certificate in recovered.decisions {
            if let Some(value) = certificate.decided_value(&self.committee) {
                self.chain.record(certificate, value, Inputs::new(), WriteMark::default());
            }
        }
        for header in recovered.headers {
            self.with_slot(header.block.slot, now, |open, _| open.offers.stored(header.block));
        }
        for progress in recovered.progress {
            self.with_slot(progress.ticket.slot(), now, |open, cx| open.agreement.resume(progress, cx));
        }
        recovered.applied.into_iter().for_each(|applied| self.on_applied(applied));
    }

    /// Takes up again the slots that this node had started before a restart. If it has lost its database they
    /// may be far ahead, so each waits until catching up brings it within reach. Says whether any were left.
    pub(super) fn resume_started_slots(&mut self, now: Time) -> bool {
        let (horizon, had_signed) = (self.horizon(), !self.signed_before.is_empty());
        for signed in self.signed_before.extract_if(.., |signed| signed.slot() <= horizon).collect::<Vec<_>>()
        {
            self.with_slot(signed.slot(), now, |open, cx| open.agreement.on_signed(signed, cx));
        }
        let Some((resumed, last)) = self.resuming else { return had_signed };
        let reach = last.min(self.chain.decided() + self.committee.parameters().pipeline_depth).min(horizon);
        for slot in resumed.max(self.chain.decided()).until(reach) {
            self.with_slot(slot, now, |open, cx| {
                open.offers.start(now, cx.committee);
                open.offers.skip(cx.me);
            });
        }
        self.resuming = (reach < last).then_some((reach, last));
        true
    }
}
