//! The built-in applications, and the way to any other.

mod kv;
mod kv_snapshots;
mod lattice_hash;
mod none;
mod watched;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result, anyhow, bail};
use bytes::Bytes;
use sheaf_abci::proto::CheckTxType;
use sheaf_abci::{AbciApp, AbciSnapshots, Gateway, Origin};
use sheaf_actors::{CheckTx, Occasion};
use sheaf_config::{AppKind, Home, NodeConfig};
use sheaf_ledger::{AppError, Application, Snapshots};
use sheaf_storage::{AppState, Store};
use sheaf_types::Epoch;

pub(crate) use self::watched::AppWatch;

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
    Abci { gateway: Arc<Gateway>, origin: Origin },
    Library(Factory, PathBuf),
}

impl Source {
    pub fn new(
        home: &Home,
        config: &NodeConfig,
        own: Option<Factory>,
        is_stopping: Arc<AtomicBool>,
    ) -> Result<Self> {
        Ok(match (own, &config.app) {
            (Some(factory), _) => Self::Library(factory, home.path().to_owned()),
            (None, AppKind::Kv) => Self::Kv,
            (None, AppKind::None) => Self::None,
            (None, AppKind::Abci(address)) => Self::Abci {
                gateway: Arc::new(Gateway::new(
                    address.within(home.path()),
                    home.path().join("abci.pending"),
                    is_stopping,
                )),
                origin: Origin {
                    app_state: read_app_state(&home.app_state_path())?,
                    time_ms: config.abci_genesis_time_ms,
                },
            },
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
                Self::Abci { gateway, origin } => {
                    let app = AbciApp::new(gateway.clone(), store.clone(), origin.clone());
                    Box::new(if awaits_snapshot { app.await_snapshot() } else { app.connect()? })
                }
                Self::Library(factory, home) => factory(home)?,
            })
        };
        open().map_err(failed_to_start)
    }

    pub fn snapshots(&self, store: &Arc<Store>) -> Result<Option<Arc<dyn Snapshots>>> {
        match self {
            // With no handshake, as InitChain must not come before a snapshot.
            Self::Abci { gateway, origin } => {
                Ok(Some(Arc::new(AbciSnapshots::new(gateway.clone(), store.clone(), origin.clone()))))
            }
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
        if let Self::Abci { gateway, .. } = self { Some(gateway.clone()) } else { None }
    }

    pub fn check_tx(&self) -> Option<CheckTx> {
        let gateway = self.gateway()?;
        Some(Box::new(move |transactions, occasion| {
            let kind = if occasion == Occasion::Overdue { CheckTxType::Recheck } else { CheckTxType::New };
            let mut verdicts = Vec::new();
            let checked = gateway.check(transactions, kind, |verdict| {
                verdicts.push(verdict.code == 0);
                true
            });
            checked.ok().map(|()| verdicts)
        }))
    }
}

fn failed_to_start(error: AppError) -> anyhow::Error {
    anyhow!("the application failed to start: {error}")
}

pub(crate) fn read_app_state(path: &Path) -> Result<Bytes> {
    match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Bytes::new()),
        read => read.map(Bytes::from).with_context(|| format!("cannot read {}", path.display())),
    }
}
