//! The ways out of a view that an adversary can assemble.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use sheaf_types::{
    Certificate, Position, Signature, Signers, Slot, Ticket, Timeout, TimeoutCertificate, ValidatorIndex,
    View,
};

use super::Forge;

/// What is known of how one view ended.
#[derive(Default)]
pub(super) struct Ending {
    /// One last-round certificate for each pair of a low and a high.
    outputs: Vec<Arc<Certificate>>,
    /// The view that each signer named.
    timeouts: BTreeMap<ValidatorIndex, (View, Signature)>,
}

impl Forge {
    pub(crate) fn observe_timeout(&mut self, timeout: &Timeout) {
        self.observe_output(timeout.empty.clone());
        self.observe_output(timeout.best.clone());
        let ending = self.endings.entry((timeout.slot(), timeout.view())).or_default();
        ending.timeouts.insert(timeout.signer, (timeout.named(), timeout.signature));
    }

    pub(crate) fn observe_output(&mut self, output: Arc<Certificate>) {
        let known =
            &mut self.endings.entry((output.position.slot, output.position.view)).or_default().outputs;
        if known.iter().all(|other| (other.low(), other.high()) != (output.low(), output.high())) {
            known.push(output);
        }
    }

    /// Tries a few times for a new last-round certificate of the view, and gives all that it knows.
    pub(crate) fn outputs(&mut self, slot: Slot, view: View, rng: &mut Rng) -> Vec<Arc<Certificate>> {
        if let Some(round) = self.committee.rounds(view).last() {
            for _ in 0..2 {
                if let Some(output) = self.random_certificate(Position { slot, view, round }, rng) {
                    self.observe_output(output);
                }
            }
        }
        self.endings.get(&(slot, view)).map(|ending| ending.outputs.clone()).unwrap_or_default()
    }

    /// The known certificates, of the views before `view`, whose high holds a value. Oldest first.
    pub(crate) fn valued_before(&self, slot: Slot, view: View) -> Vec<Arc<Certificate>> {
        let outputs =
            self.endings.range((slot, View::STANDALONE)..(slot, view)).flat_map(|(_, end)| &end.outputs);
        outputs.filter(|output| output.high_value(&self.committee).is_some()).cloned().collect()
    }

    /// A timeout by one of its own keys, which names any earlier view.
    pub(crate) fn timeout(
        &self,
        signer: ValidatorIndex,
        empty: Arc<Certificate>,
        rng: &mut Rng,
    ) -> Option<Timeout> {
        let Position { slot, view, .. } = empty.position;
        let best = rng.choice(self.valued_before(slot, view))?;
        let signature =
            self.key(signer)?.sign(&self.committee.timeout_message(slot, view, best.position.view));
        Some(Timeout { empty, best, signer, signature })
    }

    /// Valid tickets for `view`, which lead to as many values as it can manage.
    pub(crate) fn tickets(&mut self, slot: Slot, view: View, rng: &mut Rng) -> Vec<Ticket> {
        let outputs = self.outputs(slot, view - 1, rng).into_iter().map(Ticket::Certified);
        let timed_out =
            self.valued_before(slot, view - 1).into_iter().filter_map(|best| self.timed_out(view - 1, best));
        outputs.chain(timed_out).filter(|ticket| ticket.verify(&self.committee).is_ok()).collect()
    }

    /// Every timeout for `view` that names nothing above `best`, and its own. Perhaps they are too few.
    pub(crate) fn timed_out(&self, view: View, best: Arc<Certificate>) -> Option<Ticket> {
        let Position { slot, view: highest, .. } = best.position;
        let message = self.committee.timeout_message(slot, view, highest);
        let mut timeouts =
            self.endings.get(&(slot, view)).map(|ending| ending.timeouts.clone()).unwrap_or_default();
        timeouts.retain(|_, (named, _)| *named <= highest);
        timeouts.extend(self.keys.iter().map(|(signer, key)| (*signer, (highest, key.sign(&message)))));
        let mut named: BTreeMap<View, Signers> = BTreeMap::new();
        for (signer, (view, _)) in &timeouts {
            named.entry(*view).or_default().insert(*signer);
        }
        let signatures: Vec<Signature> = timeouts.values().map(|(_, signature)| *signature).collect();
        let signature = self.committee.verifier().aggregate(&signatures)?;
        Some(Ticket::TimedOut(TimeoutCertificate {
            view,
            named: named.into_iter().collect(),
            signature,
            best,
        }))
    }
}
