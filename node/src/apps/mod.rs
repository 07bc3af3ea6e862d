//! The built-in applications.

mod kv;
mod kv_snapshots;
mod lattice_hash;
mod none;

use std::sync::Arc;

use sheaf_config::AppKind;
use sheaf_ledger::{AppError, Application};
use sheaf_storage::{AppState, Store};

pub(crate) fn open(kind: AppKind, store: &Arc<Store>) -> Result<Box<dyn Application>, AppError> {
    Ok(match kind {
        AppKind::Kv => Box::new(kv::Kv::open(AppState::new(store.clone()))?),
        AppKind::None => Box::new(none::NoApp),
    })
}
