//! Checks accusations against the epochs' openings, all of which every node keeps.

use std::time::Duration;

use sheaf_comet::{Accusation, Epochs, Suspect};
use sheaf_storage::{Store, StoreError};
use sheaf_types::{CachedVerifier, Committee, Epoch};

use crate::validators::Directory;

pub(super) struct KnownEpochs<'a> {
    pub store: &'a Store,
    pub directory: &'a Directory,
    /// This is the epoch of the slot in hand. A node that replays knows later ones, and must not use them.
    pub current: Epoch,
}

impl Epochs for KnownEpochs<'_> {
    type Error = StoreError;

    fn suspect(
        &self,
        Accusation { epoch, evidence, .. }: &Accusation,
    ) -> Result<Option<Suspect>, StoreError> {
        if *epoch > self.current {
            return Ok(None);
        }
        let opening = self.store.expect_opening(*epoch)?;
        let accused = opening.state.charter.validators.get(evidence.validator().as_usize());
        // The name may since have gone to someone else, who then does not own that key.
        let accused =
            accused.filter(|accused| self.directory.name(accused.proposal_key) == Some(&accused.name));
        let next = (*epoch < self.current).then(|| self.store.expect_opening(*epoch + 1)).transpose()?;
        let epoch_ended = next.map(|next| Duration::from_millis(next.time_ms));
        Ok(accused
            .and_then(|accused| self.directory.first_key(&accused.name))
            .map(|key| Suspect { key, epoch_ended }))
    }

    fn verify(&self, Accusation { epoch, evidence, .. }: &Accusation) -> Result<bool, StoreError> {
        let committee =
            Committee::new((*self.store.expect_opening(*epoch)?).clone(), &CachedVerifier::default());
        Ok(committee.is_ok_and(|committee| evidence.verify(&committee).is_ok()))
    }
}
