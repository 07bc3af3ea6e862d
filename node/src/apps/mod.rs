//! The built-in applications.

mod kv;
mod none;

use std::sync::Arc;

use sheaf_config::AppKind;
use sheaf_ledger::Application;
use sheaf_storage::{AppState, Store};

pub(crate) fn open(kind: AppKind, store: &Arc<Store>) -> Box<dyn Application> {
    match kind {
        AppKind::Kv => Box::new(kv::Kv(AppState::new(store.clone()))),
        AppKind::None => Box::new(none::NoApp),
    }
}
