//! Where a guardian keeps its keys, and the record of what they have signed.

mod files;
mod key_watch;

use sheaf_config::{Home, NodeConfig, StoreKind};
use sheaf_keystore::KeyText;
use sheaf_safety::SafetyData;

use crate::Error;
use crate::vault::VaultStore;

pub(crate) type Change<'a, From, To> = &'a mut dyn FnMut(From) -> Result<To, Error>;

pub(crate) trait Store: Send {
    fn read_keys(&mut self) -> Result<KeyText, Error>;

    /// Replaces the keys, even while a guardian runs. It never undoes a change that another caller makes meanwhile.
    fn change_keys(&mut self, change: Change<'_, KeyText, KeyText>) -> Result<(), Error>;

    /// Leaves no way to read the keys as they were before their last change.
    fn destroy_older_keys(&mut self) -> Result<(), Error> {
        Ok(())
    }

    /// Reads the record, and shuts every other guardian out until this store is dropped.
    fn claim(&mut self) -> Result<SafetyData, Error>;

    /// Returns once `data` is durable. Fails unless the record is claimed.
    fn save(&mut self, data: &SafetyData) -> Result<(), Error>;

    /// Checks that the next claim would find the last save, unless saving proves that by itself.
    fn verify(&mut self) -> Result<(), Error> {
        Ok(())
    }

    /// Reads the record without a claim, for display.
    fn peek(&mut self) -> Result<SafetyData, Error>;

    /// Replaces a record that no guardian is using. `rebuild` is given `None` if it is missing or damaged.
    fn rebuild(&mut self, rebuild: Change<'_, Option<SafetyData>, SafetyData>) -> Result<SafetyData, Error>;
}

/// Prepares the configured store, and reads nothing from it yet.
pub(crate) fn open(home: &Home, config: &NodeConfig) -> Result<Box<dyn Store>, Error> {
    Ok(match config.custody.store {
        StoreKind::File => Box::new(files::FileStore::new(home.guardian())),
        StoreKind::Vault => Box::new(VaultStore::new(home, &config.vault)?),
    })
}

pub(crate) fn unclaimed() -> Error {
    Error::Setup("the guardian's record was written without being claimed".into())
}

pub(crate) fn older_keys(place: &str) -> String {
    format!(
        "{place} lacks keys that it had before; restore the copy from after the last rotation, or rotate again"
    )
}
