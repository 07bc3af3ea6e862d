//! The node's one diagnosis, from before its database is open until it stops. The API, the log and the metrics all
//! take it from here.

mod alarms;
mod metrics;

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use sheaf_actors::Handle;
use sheaf_node_core::diagnosis::{Problem, Seconds};
use sheaf_types::Slot;

pub(crate) use self::alarms::Alarms;
use crate::apps::AppWatch;

/// Clones share one view.
#[derive(Clone)]
pub(crate) struct Monitor {
    phase: Arc<Mutex<Phase>>,
    app: AppWatch,
}

#[derive(Clone)]
enum Phase {
    Starting { doing: &'static str, since: Instant },
    Running { node: Handle, errand: Option<Errand> },
}

/// What a running node is about, besides following the log.
#[derive(Clone)]
pub(crate) enum Errand {
    Draining,
    StoppingAt(Slot),
    /// Another node has this validator's identity, though the operator meant none to.
    Yielding {
        name: String,
    },
    /// It would take over its validator, which nobody is running, if it could reach the guardian.
    AwaitingGuardian,
}

impl Monitor {
    pub fn new(app: AppWatch) -> Self {
        Self {
            phase: Arc::new(Mutex::new(Phase::Starting { doing: "reading its home", since: Instant::now() })),
            app,
        }
    }

    /// `doing` completes the words "it has been".
    pub fn on_starting(&self, doing: &'static str) {
        *self.phase.lock() = Phase::Starting { doing, since: Instant::now() };
    }

    pub fn on_running(&self, node: &Handle, errand: Option<Errand>) {
        *self.phase.lock() = Phase::Running { node: node.clone(), errand };
    }

    pub fn is_stopping(&self) -> bool {
        matches!(
            *self.phase.lock(),
            Phase::Running { errand: Some(Errand::Draining | Errand::StoppingAt(_)), .. }
        )
    }

    pub fn app(&self) -> &AppWatch {
        &self.app
    }

    pub fn problem(&self) -> Option<Problem> {
        let phase = self.phase.lock().clone();
        match phase {
            Phase::Starting { doing, since } => {
                let starting = || Problem::Starting { doing: doing.into(), since: Seconds(since.elapsed()) };
                Some(self.app.waiting().and_then(|wait| wait.problem()).unwrap_or_else(starting))
            }
            Phase::Running { node, errand: None } => self.diagnose(&node),
            Phase::Running { node, errand: Some(errand) } => Some(match errand {
                Errand::Draining => Problem::Draining { bytes: node.mempool_bytes() },
                Errand::StoppingAt(slot) => Problem::StopSlotReached(slot),
                Errand::Yielding { name } => Problem::DuplicateIdentity { name },
                Errand::AwaitingGuardian => Problem::NotSigning(
                    "neither node of the failover pair is active, and this one cannot reach the guardian"
                        .into(),
                ),
            }),
        }
    }

    /// Returns what ails a running node, whatever its errand.
    pub fn diagnose(&self, node: &Handle) -> Option<Problem> {
        node.vitals(self.app.waiting()).diagnose()
    }

    fn node(&self) -> Option<Handle> {
        if let Phase::Running { node, .. } = &*self.phase.lock() { Some(node.clone()) } else { None }
    }
}
