//! Keeps the first few proofs of each kind against each validator, so that none can fill the disk with them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sheaf_types::{Evidence, Slot};

use crate::{Accusation, Effects, EpochContext, Report, Write, WriterInput};

/// The slots for which there is evidence on disk, by validator and kind.
#[derive(Default)]
pub(crate) struct EvidenceIndex(BTreeMap<(String, &'static str), BTreeSet<Slot>>);

impl EvidenceIndex {
    /// Notes an accusation. If it is new and there was room for it, returns the count that it makes.
    pub fn insert(&mut self, Accusation { validator, evidence, .. }: &Accusation) -> Option<Report> {
        let (validator, kind) = (validator.clone(), evidence.kind());
        let slots = self.0.entry((validator.clone(), kind)).or_default();
        let is_kept = slots.len() < Evidence::KEPT && slots.insert(evidence.slot());
        is_kept.then_some(Report::EvidenceHeld { validator, kind, count: slots.len() })
    }

    /// Takes evidence that has been verified with the keys of `context`'s epoch.
    pub fn accuse<Task>(&mut self, context: Arc<EpochContext>, evidence: Evidence, out: &mut Effects<Task>) {
        let validator = context.committee.name(evidence.validator()).into();
        let accusation = Box::new(Accusation { epoch: context.epoch(), validator, evidence });
        let count = self.insert(&accusation);
        let is_stored = count.is_some();
        if let Some(count) = count {
            out.tell(WriterInput::Queue { writes: vec![Write::Evidence(accusation.clone())], then: None });
            out.report(count);
        }
        out.report(Report::Equivocation { context, accusation, is_stored });
    }
}
