//! An application knows a validator by its Ed25519 `proposal_key`, and Sheaf by its name.

use std::collections::{BTreeMap, BTreeSet};

use sheaf_comet::Member;
use sheaf_storage::{Store, StoreError};
use sheaf_types::{Charter, Ed25519Key, Epoch, Slot, Stake, Validator};

use crate::Error;
use crate::proto::ValidatorUpdate;

pub(crate) fn update(key: Ed25519Key, power: Stake) -> ValidatorUpdate {
    Member { key, power }.to_update()
}

/// The updates that turn `genesis` into the set that InitChain gave, if it gave one.
pub(crate) fn replacing(
    genesis: &[Validator],
    wanted: Vec<ValidatorUpdate>,
) -> Result<Vec<ValidatorUpdate>, Error> {
    let mut stakes = Member::read_updates(&wanted)?;
    let updates = genesis
        .iter()
        .filter(|_| !wanted.is_empty())
        .map(|validator| update(validator.proposal_key, stakes.remove(&validator.proposal_key).unwrap_or(0)));
    let updates = updates.collect();
    match stakes.keys().next() {
        None => Ok(updates),
        Some(stranger) => Err(Error::Wrong(format!(
            "InitChain names the validator key {stranger}, which is no `proposal_key` in genesis.json"
        ))),
    }
}

/// Every key that a registered validator has had. The application hears of no rotation, so a key keeps its first
/// owner: otherwise another validator could take up a retired key, and with it the stake.
#[derive(Clone, Default)]
pub(crate) struct Directory {
    names: BTreeMap<Ed25519Key, String>,
    first_keys: BTreeMap<String, Ed25519Key>,
    /// The first whose charter it has not seen.
    next_epoch: Epoch,
}

impl Directory {
    /// Every node has every epoch's charter, so all compute the same.
    pub fn as_of(&mut self, epoch: Epoch, store: &Store) -> Result<&Self, StoreError> {
        if self.next_epoch > epoch + 1 {
            *self = Self::default();
        }
        while self.next_epoch <= epoch {
            self.include(&store.expect_opening(self.next_epoch)?.state.charter);
            self.next_epoch = self.next_epoch + 1;
        }
        Ok(self)
    }

    /// Returns a copy as of `slot`, with those that have been registered for the next epoch by then.
    pub fn with_draft(&self, slot: Slot, store: &Store) -> Result<Self, StoreError> {
        let (last, mut directory) = (store.expect_slot(slot)?, self.clone());
        directory.as_of(last.epoch, store)?;
        if let Some(slot) = last.progress.amended_at {
            store.expect_slot(slot)?.draft.iter().for_each(|draft| directory.include(draft));
        }
        Ok(directory)
    }

    fn include(&mut self, charter: &Charter) {
        let registered: BTreeSet<&str> = charter.registered().map(|validator| &validator.name[..]).collect();
        self.names.retain(|_, name| registered.contains(&name[..]));
        self.first_keys.retain(|name, _| registered.contains(&name[..]));
        for Validator { name, proposal_key, .. } in charter.registered() {
            if self.names.entry(*proposal_key).or_insert_with(|| name.clone()) == name {
                self.first_keys.entry(name.clone()).or_insert(*proposal_key);
            }
        }
    }

    pub fn name(&self, key: Ed25519Key) -> Option<&str> {
        self.names.get(&key).map(String::as_str)
    }

    pub fn first_keys(&self) -> impl Iterator<Item = (&str, Ed25519Key)> {
        self.first_keys.iter().map(|(name, key)| (name.as_str(), *key))
    }

    pub fn first_key(&self, name: &str) -> Option<Ed25519Key> {
        self.first_keys.get(name).copied()
    }
}

#[cfg(test)]
mod tests {
    use sheaf_fixtures::{Network, validator};

    use super::*;

    fn key(number: u16) -> Ed25519Key {
        validator(number, 1).proposal_key
    }

    #[test]
    fn a_retired_key_stays_with_its_first_owner_while_that_is_registered() {
        let mut charter = Network::fast().committee.opening().state.charter.clone();
        let mut directory = Directory::default();
        directory.include(&charter);
        (charter.validators[0].proposal_key, charter.validators[1].proposal_key) = (key(9), key(0));
        directory.include(&charter);
        assert_eq!([0, 9, 1, 8].map(|n| directory.name(key(n))), [Some("v0"), Some("v0"), Some("v1"), None]);
        assert_eq!(["v0", "v1"].map(|name| directory.first_key(name)), [Some(key(0)), Some(key(1))]);

        charter.validators.remove(0);
        directory.include(&charter);
        assert_eq!((directory.name(key(9)), directory.first_key("v0")), (None, None));
    }

    #[test]
    fn a_first_set_leaves_out_whoever_it_does_not_list_and_names_no_stranger() {
        let genesis = [validator(0, 1), validator(1, 1)];
        assert_eq!(replacing(&genesis, Vec::new()).unwrap(), []);
        assert_eq!(
            replacing(&genesis, vec![update(key(1), 7)]).unwrap(),
            [update(key(0), 0), update(key(1), 7)]
        );
        for (wanted, complaint) in [
            (vec![update(key(2), 1)], "no `proposal_key`"),
            (vec![update(key(0), 1), update(key(0), 2)], "twice"),
            (vec![ValidatorUpdate { power: -1, ..update(key(0), 0) }], "power -1"),
            (vec![ValidatorUpdate::default()], "no Ed25519 key"),
        ] {
            assert!(replacing(&genesis, wanted).unwrap_err().to_string().contains(complaint));
        }
    }
}
