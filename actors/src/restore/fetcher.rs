//! Runs the restorer: feeds it the node's position and its peers' answers, and keeps what it fetches.

use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::{Actor, AsyncContext, Context, Handler};
use anyhow::Context as _;
use sheaf_consensus::{Anchor, RestoreAction, RestoreEvent, RestoreMessage, RestorePolicy, Restorer};
use sheaf_ledger::Snapshots;
use sheaf_types::{CachedVerifier, Ed25519Key, Epoch, Time};

use super::{Restoration, RestoreFrame, Staging};
use crate::wiring::{Enter, Wiring};

const POLL_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct SnapshotFetcher {
    restorer: Restorer,
    staging: Staging,
    app: Option<Arc<dyn Snapshots>>,
    /// The newest epoch whose validators are being dialled.
    dialled: Epoch,
    /// The node is stopping, to restore a snapshot or for a failure, and the staged files must stay as they are.
    is_done: bool,
    /// The restorer's time zero.
    started: Instant,
    wiring: Arc<Wiring>,
}

impl SnapshotFetcher {
    pub fn new(
        Restoration { staging, waypoint, max_replayed_epochs, is_required }: Restoration,
        curves: CachedVerifier,
        app: Option<Arc<dyn Snapshots>>,
        wiring: Arc<Wiring>,
    ) -> anyhow::Result<Self> {
        let passed = waypoint.map(|waypoint| wiring.store.find_waypoint(waypoint)).transpose()?.flatten();
        let mut anchor = Anchor(waypoint.filter(|_| passed.is_none()));
        anchor.observe(wiring.committee.opening())?;
        let max_replayed_epochs = max_replayed_epochs.filter(|_| app.is_some());
        let policy =
            RestorePolicy { max_replayed_epochs, unfinished: staging.epoch(), needs_witness: is_required };
        let restorer = Restorer::new(wiring.committee.clone(), anchor, Arc::new(curves), policy);
        *wiring.restore.lock() = restorer.progress();
        let dialled = wiring.committee.epoch();
        Ok(Self { restorer, staging, app, dialled, is_done: false, started: Instant::now(), wiring })
    }

    fn poll(&mut self, _: &mut Context<Self>) {
        let (wiring, status) = (&self.wiring, *self.wiring.replica.lock());
        let applied = wiring.head.borrow().position().0;
        let peers = wiring.network.connected_peers().into_iter().map(Ed25519Key).collect();
        self.step(RestoreEvent::Poll { applied, is_left_behind: status.is_epoch_over, peers });
    }

    fn step(&mut self, event: RestoreEvent) {
        if self.is_done {
            return;
        }
        let actions = self.restorer.handle(event, Time(self.started.elapsed()));
        *self.wiring.restore.lock() = self.restorer.progress();
        let outcome = actions.into_iter().try_for_each(|action| self.perform(action));
        let outcome =
            outcome.with_context(|| format!("cannot keep a snapshot in {}", self.staging.path().display()));
        self.is_done |= self.wiring.or_halt(outcome).is_none();
        if self.restorer.newest().epoch() > self.dialled.max(self.wiring.committee.epoch()) {
            self.dial();
        }
    }

    fn is_waiting_for_app(&self) -> bool {
        let applied = self.wiring.head.borrow().position().0;
        self.wiring.store.slot(applied + 1).is_ok_and(|next| next.is_some())
    }

    /// The validators of this node's epoch may all be gone.
    fn dial(&mut self) {
        self.dialled = self.restorer.newest().epoch();
        self.wiring.dial(&[self.restorer.newest(), &self.wiring.committee]);
    }

    fn perform(&mut self, action: RestoreAction) -> anyhow::Result<()> {
        match action {
            _ if self.is_done => {}
            RestoreAction::Send { to, message } => _ = self.wiring.send_restore(to, &message),
            RestoreAction::KeepEnds { ends, is_first } => self.staging.keep_ends(&ends, is_first)?,
            RestoreAction::Begin(manifest) => {
                let found = self.staging.begin(&manifest)?;
                let (epoch, chunks) = (manifest.epoch.0, manifest.chunks.len());
                tracing::info!(
                    epoch,
                    chunks,
                    on_disk = found.len(),
                    "too far behind to replay; fetching a snapshot"
                );
                self.step(RestoreEvent::Found(found));
            }
            RestoreAction::KeepChunk { index, bytes } => self.staging.keep_chunk(index, &bytes)?,
            RestoreAction::Verify(epoch) => {
                let app = self.app.as_deref().context("the application takes no snapshots")?;
                self.is_done = self.staging.verify(epoch, app)?;
                match self.is_done {
                    true => self.wiring.snapshot_staged.notify_one(),
                    false => self.step(RestoreEvent::Invalid),
                }
            }
            // The node is stuck for its own application's sake.
            RestoreAction::Stranded(_) if self.is_waiting_for_app() => {}
            RestoreAction::Stranded(epoch) => tracing::warn!(
                "no peer serves epoch {epoch}, and this node may not skip it; add an archive node to `p2p.peers`, \
                 or restore a snapshot: that takes `retain_epochs` above 0, or `abci.state_sync` with an ABCI application"
            ),
            RestoreAction::Halt(cause) => {
                self.is_done = true;
                self.wiring.halt(cause);
            }
        }
        Ok(())
    }
}

impl Actor for SnapshotFetcher {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.run_interval(POLL_INTERVAL, Self::poll);
    }
}

impl Handler<Enter> for SnapshotFetcher {
    type Result = ();

    fn handle(&mut self, Enter(wiring): Enter, _: &mut Context<Self>) {
        let (epoch, had_dialled_ahead) =
            (wiring.committee.epoch(), self.dialled > self.wiring.committee.epoch());
        self.wiring = wiring;
        self.step(RestoreEvent::Entered(self.wiring.committee.clone()));
        if had_dialled_ahead {
            self.dial();
        }
        // Replay has got there first.
        let is_obsolete = self.restorer.newest().epoch() == epoch && self.staging.epoch() <= Some(epoch);
        if is_obsolete && !self.is_done {
            self.wiring.or_halt(self.staging.clear());
        }
    }
}

impl Handler<RestoreFrame> for SnapshotFetcher {
    type Result = ();

    fn handle(&mut self, frame: RestoreFrame, _: &mut Context<Self>) {
        match RestoreMessage::decode(&frame.bytes) {
            Some(message) => self.step(RestoreEvent::Message { from: frame.from, message }),
            None => self.wiring.metrics.count_drop("malformed"),
        }
    }
}
