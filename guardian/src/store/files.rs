//! The store in a home's `guardian/`.

use sheaf_keystore::{GuardianDir, KeyText, SafetyFile};
use sheaf_safety::SafetyData;

use super::key_watch::KeyWatch;
use super::{Change, Store, unclaimed};
use crate::Error;

pub(super) struct FileStore {
    dir: GuardianDir,
    claimed: Option<SafetyFile>,
    key_watch: KeyWatch,
}

impl FileStore {
    pub fn new(dir: GuardianDir) -> Self {
        Self { key_watch: KeyWatch::new(dir.clone()), dir, claimed: None }
    }
}

impl Store for FileStore {
    fn read_keys(&mut self) -> Result<KeyText, Error> {
        Ok(self.dir.read_keys()?)
    }

    fn change_keys(&mut self, change: Change<'_, KeyText, KeyText>) -> Result<(), Error> {
        self.dir.change_keys(change)
    }

    fn claim(&mut self) -> Result<SafetyData, Error> {
        let (file, data) = SafetyFile::open(self.dir.path())?;
        self.claimed = Some(file);
        self.key_watch.look_if_due();
        Ok(data)
    }

    fn save(&mut self, data: &SafetyData) -> Result<(), Error> {
        Ok(self.claimed.as_mut().ok_or_else(unclaimed)?.save(data)?)
    }

    fn verify(&mut self) -> Result<(), Error> {
        self.claimed.as_mut().ok_or_else(unclaimed)?.verify()?;
        self.key_watch.look_if_due();
        Ok(())
    }

    fn peek(&mut self) -> Result<SafetyData, Error> {
        Ok(SafetyFile::peek(self.dir.path())?)
    }

    fn rebuild(&mut self, rebuild: Change<'_, Option<SafetyData>, SafetyData>) -> Result<SafetyData, Error> {
        SafetyFile::rebuild(self.dir.path(), rebuild)
    }
}
