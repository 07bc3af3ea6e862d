//! The node's application: the handshake, a block for each slot, and replay after the application was away.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use sheaf_comet::Member;
use sheaf_ledger::{AppError, Application, CommittedSlot, Snapshots};
use sheaf_storage::Store;
use sheaf_types::{Epoch, Slot, TxId};

use crate::consensus::{ConsensusConnection, Standing};
use crate::mempool::{NextBlock, Releaser};
use crate::outcomes::{self, Outcome, compare};
use crate::validators::Directory;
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
    /// The lanes' limits were last set in this epoch.
    epoch: u64,
    releaser: Releaser,
}

impl AbciApp {
    /// Dials nothing yet.
    pub fn new(gateway: Arc<Gateway>, store: Arc<Store>, origin: Origin) -> Self {
        let (directory, releaser) = Default::default();
        Self {
            gateway,
            store,
            origin,
            consensus: None,
            height: 0,
            retain_height: 0,
            directory,
            epoch: 0,
            releaser,
        }
    }

    /// Waits for the application, and shakes hands.
    pub fn connect(mut self) -> Result<Self, Error> {
        let keeps_init_chain = Outcome::load(&self.store, 0)?.is_some();
        self.consensus = Some(self.gateway.clone().insist("Info", || self.shake_hands(keeps_init_chain))?);
        self.gateway.insist("Info", || self.gateway.renew())?;
        self.renew_limits().map(|()| self)
    }

    /// In place of [`AbciApp::connect`]: the application is left blank, and no client's call reaches it.
    pub fn await_snapshot(self) -> Self {
        self.gateway.note_height(1);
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
        self.gateway.note_height(height);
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
            let transactions = request.txs.clone();
            let (outcome, results) =
                Outcome::of_block(connection.finalize_block(request)?, transactions.len())?;
            let has_new_limits = outcome.params.is_some() || slot.epoch != self.epoch;
            match Outcome::load(&self.store, slot.slot)? {
                Some(before) => compare(slot.slot, &outcome.app_hash, &before.app_hash)?,
                None => outcome.keep(&self.store, slot.slot, slot.first_index, &results)?,
            }
            self.commit(&mut connection, &transactions)?;
            if has_new_limits {
                self.epoch = slot.epoch;
                self.renew_limits()?;
            }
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
            let transactions = request.txs.clone();
            // The node has signed for what it answered the first time.
            compare(
                slot.0,
                &connection.finalize_block(request)?.app_hash,
                &Outcome::expect(&store, slot.0)?.app_hash,
            )?;
            self.commit(&mut connection, &transactions)?;
        }
        self.gateway.renew().map(|()| connection)
    }

    fn commit(&mut self, connection: &mut ConsensusConnection, transactions: &[Bytes]) -> Result<(), Error> {
        let ids = transactions.iter().map(|transaction| TxId::of(transaction));
        self.retain_height = connection.commit_and_forget(self.height + 1, ids)?;
        self.height += 1;
        Ok(())
    }

    /// Each lane may have its share of a block on its way, as every lane's blocks run in the slot that delivers them.
    fn renew_limits(&self) -> Result<(), Error> {
        let lanes = self.store.current_opening()?.state.charter.validators.len();
        self.gateway.checks.set_limits(outcomes::params(&self.store)?.limits(lanes), lanes);
        Ok(())
    }
}

impl Application for AbciApp {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(Some(self.height))
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        self.gateway.clone().insist("FinalizeBlock", || self.reach(slot))?;
        let next = NextBlock {
            height: slot.slot + 1,
            time: blocks::block_time(slot.time_ms.max(self.origin.time_ms)),
        };
        self.releaser.step(&self.gateway, &mut self.consensus, next);
        Ok(())
    }

    fn query(&self, key: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(self.gateway.value_of(key)?)
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(Outcome::expect(&self.store, self.height)?.app_hash.into())
    }

    fn stakes(&self) -> Result<Vec<(String, u64)>, AppError> {
        let store = self.store.as_ref();
        let (last, directory) =
            (store.expect_slot(Slot(self.height))?, self.directory.with_draft(Slot(self.height), store)?);
        // Height 0 holds InitChain's set.
        let first = store.expect_opening(last.epoch)?.slot.0 + u64::from(last.epoch > Epoch(0));
        let (mut stakes, mut stranger) = (BTreeMap::new(), None);
        for height in first..=self.height {
            for (key, stake) in Member::read_updates(&Outcome::expect(store, height)?.validator_updates)? {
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
