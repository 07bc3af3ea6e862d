//! Keeps the first few proofs of each kind against each validator.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;
use sheaf_storage::{Accusation, Write};
use sheaf_types::{Evidence, Slot};

use crate::wiring::{Shared, Wiring};

/// The slots for which there is evidence on disk, by validator and kind.
#[derive(Default)]
pub(crate) struct EvidenceIndex(Mutex<BTreeMap<(String, &'static str), BTreeSet<Slot>>>);

impl Wiring {
    /// Takes verified evidence.
    pub fn accuse(&self, evidence: Evidence) {
        let validator = self.committee.name(evidence.validator());
        let (slot, kind) = (evidence.slot().0, evidence.kind());
        let accusation = Accusation { epoch: self.committee.epoch(), validator: validator.into(), evidence };
        if self.count_evidence(&accusation) {
            tracing::warn!(validator, slot, "a validator signed two versions of a {kind}; see /v1/evidence");
            self.storage.write(vec![Write::Evidence(Box::new(accusation))], || {});
        }
    }
}

impl Shared {
    /// Whether it is new, and there is room for it.
    pub fn count_evidence(&self, Accusation { validator, evidence, .. }: &Accusation) -> bool {
        let mut index = self.evidence.0.lock();
        let slots = index.entry((validator.clone(), evidence.kind())).or_default();
        let is_kept = slots.len() < Evidence::KEPT && slots.insert(evidence.slot());
        self.metrics.evidence.with_label_values(&[validator, evidence.kind()]).set(slots.len() as i64);
        is_kept
    }
}
