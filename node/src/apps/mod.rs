//! The built-in applications, and the way to any other.

mod abci;
mod kv;
mod kv_snapshots;
mod lattice_hash;
mod none;
mod watched;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result, anyhow, bail, ensure};
use sheaf_abci::{Attachment, Gateway, Origin, block_time};
use sheaf_actors::{CheckTx, Handle};
use sheaf_comet::{CometGenesis, initial_height};
use sheaf_config::{AppKind, Home, NodeConfig};
use sheaf_ledger::{AppError, Application, Snapshots, Transaction, Uncommitted};
use sheaf_storage::{AppState, Store};
use sheaf_types::{Epoch, Genesis, SystemTransaction};

pub(crate) use self::abci::read_app_state;
use self::abci::{AbciSource, Heights, RunningMempool};
pub(crate) use self::watched::AppWatch;
use crate::comet_genesis;

/// Opens the application of a program that embeds the node, given the home.
pub(crate) type Factory = Arc<dyn Fn(&Path) -> Result<Box<dyn Application>, AppError> + Send + Sync>;

pub(crate) fn factory<A: Application + 'static>(
    open: impl Fn(&Path) -> Result<A, AppError> + Send + Sync + 'static,
) -> Factory {
    Arc::new(move |home| Ok(Box::new(open(home)?)))
}

/// Where each engine gets its application.
pub(crate) enum Source {
    Kv,
    None,
    Abci(AbciSource),
    Library(Factory, PathBuf),
}

impl Source {
    pub fn new(
        home: &Home,
        config: &NodeConfig,
        genesis: &Genesis,
        own: Option<Factory>,
        is_stopping: Arc<AtomicBool>,
    ) -> Result<Self> {
        ensure!(
            initial_height(&genesis.parameters).is_none()
                || own.is_none() && matches!(config.app, AppKind::Abci(_)),
            "this network runs a chain from a CometBFT genesis; set `app` in node.toml to its application's address"
        );
        Ok(match (own, &config.app) {
            (Some(factory), _) => Self::Library(factory, home.path().to_owned()),
            (None, AppKind::Kv) => Self::Kv,
            (None, AppKind::None) => Self::None,
            (None, AppKind::Abci(address)) => {
                Self::Abci(AbciSource::new(address, home, config, genesis, is_stopping)?)
            }
            (None, AppKind::Library) => {
                bail!(
                    "`app` in node.toml is `library`, so only the program that holds the application can open it"
                )
            }
        })
    }

    pub fn open(&self, store: &Arc<Store>, awaits_snapshot: bool) -> Result<Box<dyn Application>> {
        let open = || -> Result<Box<dyn Application>, AppError> {
            Ok(match self {
                Self::Kv => Box::new(kv::Kv::open(AppState::new(store.clone()))?),
                Self::None => Box::new(none::NoApp),
                Self::Abci(abci) => abci.open(store, awaits_snapshot)?,
                Self::Library(factory, home) => factory(home)?,
            })
        };
        open().map_err(failed_to_start)
    }

    pub fn snapshots(&self, store: &Arc<Store>) -> Result<Option<Arc<dyn Snapshots>>> {
        match self {
            Self::Abci(abci) => Ok(Some(abci.snapshots(store))),
            _ => Ok(self.open(store, false)?.snapshots()),
        }
    }

    /// Whether an ABCI application is to be kept blank until its state is synced.
    pub fn awaits_snapshot(&self, config: &NodeConfig, store: &Store) -> Result<bool> {
        let Some(gateway) = self.gateway().filter(|_| config.abci_state_sync) else { return Ok(false) };
        let is_new = store.first_epoch() == Epoch(0) && store.last_slot()?.is_none();
        let awaits = is_new && gateway.is_blank().map_err(|error| failed_to_start(error.into()))?;
        if awaits {
            tracing::info!("waiting for a snapshot that over a third of the stake offers (abci.state_sync)");
        }
        Ok(awaits)
    }

    pub fn gateway(&self) -> Option<Arc<Gateway>> {
        if let Self::Abci(abci) = self { Some(abci.gateway.clone()) } else { None }
    }

    pub fn check_tx(&self) -> Option<CheckTx> {
        if let Self::Abci(abci) = self { Some(abci.check_tx()) } else { None }
    }

    /// Gives an ABCI application its say in a node's mempool, for as long as the result is kept. Call it before the
    /// mempool takes over the `earlier` transactions, so that they keep within the lane's limits too.
    pub fn attach(&self, node: &Handle, earlier: &Uncommitted) -> Result<Option<Attachment>> {
        let attach = |gateway: Arc<Gateway>| {
            let restored = earlier
                .transactions
                .iter()
                .filter(|each| !SystemTransaction::is_one(each))
                .cloned()
                .map(Transaction::from);
            gateway.attach(Arc::new(RunningMempool(node.clone())), &Vec::from_iter(restored))
        };
        self.gateway().map(attach).transpose().context("cannot start a thread")
    }

    /// Returns the genesis as CometBFT's clients are shown it.
    pub fn comet_genesis(&self, genesis: &Genesis) -> Arc<CometGenesis> {
        let Origin { app_state, time_ms } = match self {
            Self::Abci(AbciSource { heights: Heights::Chain(own), .. }) => return own.clone(),
            Self::Abci(AbciSource { heights: Heights::Slots(origin), .. }) => origin.clone(),
            _ => Origin { app_state: Default::default(), time_ms: 0 },
        };
        Arc::new(comet_genesis::describe(genesis, block_time(time_ms), &app_state))
    }
}

fn failed_to_start(error: AppError) -> anyhow::Error {
    anyhow!("the application failed to start: {error}")
}
