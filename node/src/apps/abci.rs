//! An ABCI application, as a node's home describes it.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result};
use bytes::Bytes;
use sheaf_abci::proto::CheckTxType;
use sheaf_abci::{
    AbciApp, AbciSnapshots, ChainApp, ChainSnapshots, Gateway, MempoolSettings, NodeMempool, Origin,
};
use sheaf_actors::{CheckTx, Handle, Occasion};
use sheaf_comet::{CometGenesis, initial_height};
use sheaf_config::{AbciAddress, Home, NodeConfig};
use sheaf_ledger::{AppError, Application, Mempool, Snapshots, Standing, Transaction};
use sheaf_storage::Store;
use sheaf_types::{Genesis, TxId};

use crate::comet_genesis;

/// CometBFT's mempool holds this many too. All of them are checked again after each height.
const DEFAULT_MAX_PENDING: usize = 5000;

pub(crate) struct AbciSource {
    pub gateway: Arc<Gateway>,
    pub heights: Heights,
}

/// What a height is, and what the application starts from.
pub(crate) enum Heights {
    Slots(Origin),
    Chain(Arc<CometGenesis>),
}

/// This is how the gateway reaches a running node's mempool.
pub(crate) struct RunningMempool(pub Handle);

impl AbciSource {
    pub fn new(
        address: &AbciAddress,
        home: &Home,
        config: &NodeConfig,
        genesis: &Genesis,
        is_stopping: Arc<AtomicBool>,
    ) -> Result<Self> {
        let first_height = initial_height(&genesis.parameters);
        let heights = match first_height {
            Some(_) => Heights::Chain(Arc::new(comet_genesis::load(home, genesis)?)),
            None => Heights::Slots(Origin {
                app_state: read_app_state(&home.app_state_path())?,
                time_ms: config.abci_genesis_time_ms,
            }),
        };
        let settings = MempoolSettings {
            rechecks: config.abci_recheck,
            prepares_proposals: config.abci_prepare_proposal,
            max_pending: config
                .abci_max_pending
                .or(first_height.map(|_| DEFAULT_MAX_PENDING))
                .unwrap_or(usize::MAX),
            max_bytes: config.mempool.max_bytes,
        };
        let (address, pending) = (address.within(home.path()), home.path().join("abci.pending"));
        Ok(Self {
            gateway: Arc::new(Gateway::new(address, pending, first_height, settings, is_stopping)),
            heights,
        })
    }

    pub fn open(&self, store: &Arc<Store>, awaits_snapshot: bool) -> Result<Box<dyn Application>, AppError> {
        let (gateway, store) = (self.gateway.clone(), store.clone());
        Ok(match &self.heights {
            Heights::Slots(origin) => {
                let app = AbciApp::new(gateway, store, origin.clone());
                Box::new(if awaits_snapshot { app.await_snapshot() } else { app.connect()? })
            }
            Heights::Chain(genesis) if awaits_snapshot => {
                Box::new(ChainApp::await_snapshot(gateway, store, genesis.clone()))
            }
            Heights::Chain(genesis) => Box::new(ChainApp::connect(gateway, store, genesis.clone())?),
        })
    }

    /// There is no handshake, as InitChain must not come before a snapshot.
    pub fn snapshots(&self, store: &Arc<Store>) -> Arc<dyn Snapshots> {
        let (gateway, store) = (self.gateway.clone(), store.clone());
        match &self.heights {
            Heights::Slots(origin) => Arc::new(AbciSnapshots::new(gateway, store, origin.clone())),
            Heights::Chain(_) => Arc::new(ChainSnapshots::new(gateway, store)),
        }
    }

    pub fn check_tx(&self) -> CheckTx {
        let gateway = self.gateway.clone();
        Box::new(move |transactions, occasion| {
            let kind = if occasion == Occasion::Overdue { CheckTxType::Recheck } else { CheckTxType::New };
            let (transactions, mut verdicts) =
                (Vec::from_iter(transactions.iter().cloned().map(Transaction::from)), Vec::new());
            let checked = gateway.check(&transactions, kind, |verdict| {
                verdicts.push(verdict.is_accepted());
                true
            });
            checked.ok().map(|()| verdicts)
        })
    }
}

impl NodeMempool for RunningMempool {
    fn standings(&self, ids: &[TxId]) -> Vec<Standing> {
        self.0.standings_of(ids)
    }

    fn is_proposing(&self) -> bool {
        self.0.is_proposing()
    }

    /// A mempool that is full is asked again later.
    fn submit(&self, transaction: Transaction) {
        let _ = self.0.submit(vec![transaction]);
    }

    fn withdraw(&self, ids: Vec<TxId>) -> Vec<TxId> {
        self.0.withdraw(ids)
    }

    fn at_gate(&self, work: &mut dyn FnMut(&mut Mempool)) {
        self.0.at_gate(work);
    }

    fn release_first(&self, chosen: Vec<Transaction>) {
        self.0.release_first(chosen);
    }
}

pub(crate) fn read_app_state(path: &Path) -> Result<Bytes> {
    match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Bytes::new()),
        read => read.map(Bytes::from).with_context(|| format!("cannot read {}", path.display())),
    }
}
