//! The node's application: the handshake, a block for each slot, and replay after the application was away.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use sheaf_ledger::{AppError, Application, CommittedSlot, Snapshots};
use sheaf_storage::Store;
use sheaf_types::{AppHash, Epoch, Slot};

use crate::consensus::{ConsensusConnection, Standing};
use crate::outcomes::Outcome;
use crate::proto::RequestQuery;
use crate::validators::{Directory, read_updates};
use crate::{AbciSnapshots, Error, Gateway, Origin, blocks};

pub struct AbciApp {
    gateway: Arc<Gateway>,
    store: Arc<Store>,
    origin: Origin,
    /// `None` once it has broken, until the next handshake.
    consensus: Option<ConsensusConnection>,
    /// The application's own, which falls back if it restarts.
    height: u64,
    retain_height: u64,
    directory: Directory,
}

impl AbciApp {
    /// Dials nothing yet.
    pub fn new(gateway: Arc<Gateway>, store: Arc<Store>, origin: Origin) -> Self {
        let directory = Directory::default();
        Self { gateway, store, origin, consensus: None, height: 0, retain_height: 0, directory }
    }

    /// Waits for the application, and shakes hands.
    pub fn connect(mut self) -> Result<Self, Error> {
        let keeps_init_chain = Outcome::load(&self.store, 0)?.is_some();
        self.consensus = Some(self.gateway.clone().insist("Info", || self.shake_hands(keeps_init_chain))?);
        self.gateway.insist("Info", || self.gateway.renew())?;
        Ok(self)
    }

    /// In place of [`AbciApp::connect`]: the application is left blank, and no client's call reaches it.
    pub fn await_snapshot(self) -> Self {
        self.gateway.height.fetch_max(1, Relaxed);
        self
    }

    fn shake_hands(&mut self, keeps_init_chain: bool) -> Result<ConsensusConnection, Error> {
        let (mut connection, Standing { info, height, is_initialized }) =
            ConsensusConnection::open(&self.gateway, keeps_init_chain)?;
        let store = self.store.as_ref();
        store.check_replayable(Slot(height))?;
        if is_initialized {
            tracing::info!(
                "the application has not restarted since InitChain, which is therefore not repeated"
            );
        } else if height == 0 {
            connection.init_chain(blocks::init_chain(store.genesis(), &self.origin), |answer| {
                Ok(Outcome::of_init_chain(answer, store.genesis())?.keep(store, 0, 0, &[])?)
            })?;
        } else {
            let outcome = Outcome::load(store, height)?.ok_or_else(|| {
                Error::Wrong(format!(
                    "it is at height {height}, which this node never gave it; give each node an application of \
                     its own, or reset its state"
                ))
            })?;
            // Some applications give their hash in Info alone.
            if !outcome.app_hash.is_empty() {
                compare(height, &info.last_block_app_hash, &outcome.app_hash)?;
            }
        }
        self.height = height;
        self.gateway.height.fetch_max(height, Relaxed);
        Ok(connection)
    }

    /// Brings the application up to `slot`, from wherever it is.
    fn reach(&mut self, slot: &CommittedSlot<'_>) -> Result<(), Error> {
        let mut connection = match self.consensus.take() {
            Some(connection) => connection,
            None => self.replay_before(slot.slot)?,
        };
        // It may have committed the slot just before the connection broke.
        if self.height < slot.slot {
            let request = blocks::finalize_block(&self.store, &self.origin, &mut self.directory, slot)?;
            let (outcome, results) =
                Outcome::of_block(connection.finalize_block(request)?, slot.transactions.len())?;
            match Outcome::load(&self.store, slot.slot)? {
                Some(before) => compare(slot.slot, &outcome.app_hash, &before.app_hash)?,
                None => outcome.keep(&self.store, slot.slot, slot.first_index, &results)?,
            }
            self.commit(&mut connection)?;
        }
        self.consensus = Some(connection);
        Ok(())
    }

    fn replay_before(&mut self, height: u64) -> Result<ConsensusConnection, Error> {
        // The connection broke, so the application may be blank again even if it seems to be the same run.
        let (mut connection, store) = (self.shake_hands(false)?, self.store.clone());
        if self.height > height {
            return Err(Error::Wrong(format!(
                "it is at height {}, ahead of this node; reset its state",
                self.height
            )));
        }
        tracing::info!(from = self.height, to = height, "replaying the log to the application");
        for slot in Slot(self.height).until(Slot(height - 1)) {
            if self.gateway.is_stopping() {
                return Err(Error::away("the node is stopping"));
            }
            let request = store.read_slot(slot, |slot| {
                blocks::finalize_block(&store, &self.origin, &mut self.directory, slot)
            })??;
            // The node has signed for what it answered the first time.
            compare(
                slot.0,
                &connection.finalize_block(request)?.app_hash,
                &Outcome::expect(&store, slot.0)?.app_hash,
            )?;
            self.commit(&mut connection)?;
        }
        self.gateway.renew().map(|()| connection)
    }

    fn commit(&mut self, connection: &mut ConsensusConnection) -> Result<(), Error> {
        // No CheckTx may run while the application resets the state that it checks against.
        let _mempool = self.gateway.mempool.connection.lock();
        self.retain_height = connection.commit()?.retain_height.max(0) as u64;
        self.height += 1;
        self.gateway.height.fetch_max(self.height, Relaxed);
        Ok(())
    }
}

fn compare(height: u64, now: &Bytes, before: &Bytes) -> Result<(), Error> {
    let [now, before] = [now, before].map(|hash| AppHash(hash.to_vec()));
    match now == before {
        true => Ok(()),
        false => Err(Error::Wrong(format!(
            "its hash at height {height} is \"{now}\", and was \"{before}\"; it is not deterministic, has \
             another chain's state, or kept a block that it did not commit. Restart it; if the earlier hash was \
             the wrong one, reset it and run `sheaf db rollback`"
        ))),
    }
}

impl Application for AbciApp {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(Some(self.height))
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        Ok(self.gateway.clone().insist("FinalizeBlock", || self.reach(slot))?)
    }

    fn query(&self, key: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        let answer = self.gateway.query(&RequestQuery { data: key.to_vec().into(), ..Default::default() })?;
        Ok((answer.code == 0 && !answer.value.is_empty()).then(|| answer.value.into()))
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(Outcome::expect(&self.store, self.height)?.app_hash.into())
    }

    fn stakes(&self) -> Result<Vec<(String, u64)>, AppError> {
        let (store, mut directory) = (self.store.as_ref(), self.directory.clone());
        let last = store.expect_slot(Slot(self.height))?;
        directory.as_of(last.epoch, store)?;
        if let Some(slot) = last.progress.amended_at {
            store.expect_slot(slot)?.draft.iter().for_each(|draft| directory.include(draft));
        }
        // Height 0 holds InitChain's set.
        let first = store.expect_opening(last.epoch)?.slot.0 + u64::from(last.epoch > Epoch(0));
        let (mut stakes, mut stranger) = (BTreeMap::new(), None);
        for height in first..=self.height {
            for (key, stake) in read_updates(&Outcome::expect(store, height)?.validator_updates)? {
                match directory.name(key) {
                    Some(name) => _ = stakes.insert(name.to_owned(), stake),
                    None => stranger = Some(key),
                }
            }
        }
        if let Some(key) = stranger {
            tracing::warn!(%key, "ignoring the application's update for a validator that is not registered");
        }
        Ok(stakes.into_iter().collect())
    }

    fn retain_from(&self) -> u64 {
        self.retain_height
    }

    fn snapshots(&self) -> Option<Arc<dyn Snapshots>> {
        Some(Arc::new(AbciSnapshots::new(self.gateway.clone(), self.store.clone(), self.origin.clone())))
    }
}
