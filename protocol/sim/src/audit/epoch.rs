//! What is watched for each epoch apart, as signatures and validators' numbers hold for one only.

use std::collections::BTreeMap;

use fastrand::Rng;
use sheaf_types::{Committee, Slot};

use super::fairness::Fairness;
use super::slot::SlotAudit;
use crate::world::Cast;
use crate::{Forge, Keyring, Violation};

pub(super) struct EpochAudit {
    pub committee: Committee,
    /// Has the faulty validators' keys, and sees every vote.
    pub forge: Forge,
    pub fairness: Fairness,
    slots: BTreeMap<Slot, SlotAudit>,
}

impl EpochAudit {
    pub fn new(committee: &Committee, cast: &Cast, keyring: &Keyring) -> Self {
        Self {
            committee: committee.clone(),
            forge: Forge::new(committee.clone(), cast.faulty_keys(committee, keyring)),
            fairness: Fairness::new(cast, committee),
            slots: BTreeMap::new(),
        }
    }

    pub fn check_slot(
        &mut self,
        slot: Slot,
        check: impl FnOnce(&mut SlotAudit, &Committee) -> Result<(), Violation>,
    ) -> Result<(), Violation> {
        check(self.slots.entry(slot).or_insert_with(|| SlotAudit::new(slot)), &self.committee)
    }

    pub fn close_slots_until(&mut self, last: Slot, rng: &mut Rng) -> Result<(), Violation> {
        while let Some(oldest) = self.slots.first_entry().filter(|oldest| *oldest.key() <= last) {
            let (slot, audit) = oldest.remove_entry();
            audit.close(&mut self.forge, &self.committee, rng)?;
            self.forge.forget_before(slot + 1);
        }
        Ok(())
    }
}
