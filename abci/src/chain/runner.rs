//! Keeps the application level with the stored blocks: the handshake, InitChain, replay, and each new block.

use std::sync::Arc;

use bytes::Bytes;
use sheaf_comet::{Block, Chain, CometGenesis, Queued};
use sheaf_storage::Store;
use sheaf_types::{Slot, TxId};

use super::records::{self, HeightRecord, load_transactions};
use crate::consensus::{ConsensusConnection, Standing};
use crate::outcomes::{compare, refuse_vote_extensions};
use crate::proto::{ResponseFinalizeBlock, ResponseInitChain};
use crate::{Error, Gateway};

pub(super) struct Runner {
    pub gateway: Arc<Gateway>,
    pub store: Arc<Store>,
    genesis: Arc<CometGenesis>,
    /// This is `None` once it has broken, until the next handshake.
    pub consensus: Option<ConsensusConnection>,
    /// The application wants the log kept from this slot on.
    pub retained_slot: u64,
}

impl Runner {
    pub fn new(gateway: Arc<Gateway>, store: Arc<Store>, genesis: Arc<CometGenesis>) -> Self {
        Self { gateway, store, genesis, consensus: None, retained_slot: 0 }
    }

    pub fn connect(&mut self) -> Result<(), Error> {
        let keeps_init_chain = self.store.last_chain()?.is_some();
        self.consensus = Some(self.gateway.clone().insist("Info", || self.bring_level(keeps_init_chain))?);
        Ok(())
    }

    /// Waits for the application if its connection has broken.
    pub fn reconnect(&mut self) -> Result<(), Error> {
        if self.consensus.is_none() {
            self.consensus = Some(self.gateway.clone().insist("Info", || self.bring_level(false))?);
        }
        Ok(())
    }

    /// Returns once the application has committed `block`, which it may have done before.
    pub fn run(
        &mut self,
        block: &Block,
        transactions: &[Queued],
        slot: Slot,
        chain: &Chain,
    ) -> Result<HeightRecord, Error> {
        self.gateway.clone().insist("FinalizeBlock", || {
            // The connection broke, so the application may be blank again even if it seems to be the same run.
            let mut connection = self.consensus.take().map_or_else(|| self.bring_level(false), Ok)?;
            let record = match HeightRecord::load(&self.store, block.header.height)? {
                Some(stored) => stored,
                None => {
                    let bytes = transactions.iter().map(|each| each.bytes.clone()).collect();
                    let answer = self.finalize(&mut connection, block, bytes)?;
                    let (record, results) = HeightRecord::new(block.clone(), slot, answer)?;
                    chain.foresee(&record.answer(&record.effects()?))?;
                    record.keep(&self.store, transactions, results)?;
                    self.commit(&mut connection, block, transactions.iter().map(|each| each.id))?;
                    record
                }
            };
            self.consensus = Some(connection);
            Ok(record)
        })
    }

    /// Shakes hands, and gives the application every stored block that it lacks.
    fn bring_level(&mut self, keeps_init_chain: bool) -> Result<ConsensusConnection, Error> {
        let (mut connection, Standing { info, height, is_initialized }) =
            ConsensusConnection::open(&self.gateway, keeps_init_chain)?;
        let (store, next) = (self.store.clone(), (height + 1).max(self.genesis.initial_height));
        let stored = store.heights()?;
        let oldest =
            stored.as_ref().map(|stored| *stored.start()).or(store.last_chain()?.map(|row| row.next_height));
        if let Some(oldest) = oldest.filter(|oldest| next < *oldest) {
            return Err(Error::Wrong(format!(
                "it needs block {next}, and this node has none before {oldest}; remove db/, reset the application, \
                 and set `abci.state_sync`"
            )));
        }
        if height > 0 {
            self.check_hash(height, &info.last_block_app_hash)?;
        } else if !is_initialized {
            connection.init_chain(self.genesis.init_chain_request(), |answer| self.found(&answer))?;
        }
        self.gateway.note_height(height);
        for height in next..=stored.map_or(0, |stored| *stored.end()) {
            if self.gateway.is_stopping() {
                return Err(Error::away("the node is stopping"));
            }
            let record = HeightRecord::expect(&store, height)?;
            let transactions = load_transactions(&store, &record.block)?.into_iter().map(|(_, bytes)| bytes);
            let transactions: Vec<Bytes> = transactions.collect();
            record.expect_same(self.finalize(&mut connection, &record.block, transactions.clone())?)?;
            self.commit(&mut connection, &record.block, transactions.iter().map(|each| TxId::of(each)))?;
        }
        self.gateway.renew().map(|()| connection)
    }

    fn check_hash(&self, height: u64, found: &Bytes) -> Result<(), Error> {
        let expected = match HeightRecord::load(&self.store, height)? {
            Some(record) => Some(record.app_hash),
            // A snapshot may have ended at this very height.
            None => {
                let chain = self.store.last_chain()?.as_ref().map(records::read_chain).transpose()?;
                let is_here = |chain: &Chain| chain.last_block().is_some_and(|(last, _)| last == height);
                chain.filter(is_here).map(|chain| chain.app_hash().clone())
            }
        };
        let stranger = || {
            Error::Wrong(format!(
                "it is at height {height}, which this node never gave it; give each node an application of its own, \
                 and reset its state. A chain comes over from CometBFT by an exported genesis"
            ))
        };
        // Some applications give their hash in Info alone.
        match expected.ok_or_else(stranger)? {
            expected if expected.is_empty() => Ok(()),
            expected => compare(height, found, &expected),
        }
    }

    fn found(&self, answer: &ResponseInitChain) -> Result<(), Error> {
        refuse_vote_extensions(answer.consensus_params.as_ref())?;
        let chain = Chain::found(&self.genesis, answer)?;
        match self.store.chain_after(Slot::GENESIS)? {
            Some(first) if records::read_chain(&first)? != chain => Err(Error::Wrong(
                "it answered InitChain differently than before; if the first answer was wrong, run `sheaf db rollback`"
                    .into(),
            )),
            Some(_) => Ok(()),
            None => Ok(records::keep_chain(&self.store, &chain, Slot::GENESIS)?),
        }
    }

    /// The Cosmos SDK fails a block on purpose at an upgrade height. So the node waits for the application's next run.
    fn finalize(
        &self,
        connection: &mut ConsensusConnection,
        block: &Block,
        transactions: Vec<Bytes>,
    ) -> Result<ResponseFinalizeBlock, Error> {
        connection.finalize_block(block.finalize_request(transactions)).map_err(|error| match error {
            Error::Exception { text, .. } => {
                tracing::error!(height = block.header.height, "the application refuses a block: {text:?}");
                *self.gateway.refusal.lock() = Some((block.header.height, text));
                Error::away("it refused a block")
            }
            other => other,
        })
    }

    fn commit(
        &mut self,
        connection: &mut ConsensusConnection,
        block: &Block,
        ids: impl Iterator<Item = TxId>,
    ) -> Result<(), Error> {
        let retain_height = connection.commit_and_forget(block.header.height, ids)?;
        self.retained_slot =
            HeightRecord::load(&self.store, retain_height)?.map_or(0, |record| record.slot.0);
        Ok(())
    }
}
