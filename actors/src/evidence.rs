//! Keeps the first few proofs of each kind against each validator.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;
use sheaf_storage::Write;
use sheaf_types::{Evidence, Slot, ValidatorIndex};

use crate::wiring::Wiring;

/// The slots for which there is evidence on disk, by validator and kind.
#[derive(Default)]
pub(crate) struct EvidenceIndex(Mutex<BTreeMap<(ValidatorIndex, &'static str), BTreeSet<Slot>>>);

impl Wiring {
    /// Takes verified evidence.
    pub fn accuse(&self, evidence: Evidence) {
        if self.count_evidence(&evidence) {
            let (validator, slot, kind) =
                (self.name(evidence.validator()), evidence.slot().0, evidence.kind());
            tracing::warn!(validator, slot, "a validator signed two versions of a {kind}; see /v1/evidence");
            self.storage.write(vec![Write::Evidence(Box::new(evidence))], |_| {});
        }
    }

    /// Whether it is new, and there is room for it.
    pub fn count_evidence(&self, evidence: &Evidence) -> bool {
        let mut index = self.evidence.0.lock();
        let slots = index.entry((evidence.validator(), evidence.kind())).or_default();
        let is_kept = slots.len() < Evidence::KEPT && slots.insert(evidence.slot());
        let labels = [self.name(evidence.validator()), evidence.kind()];
        self.metrics.evidence.with_label_values(&labels).set(slots.len() as i64);
        is_kept
    }
}
