//! Each peer's key has one task, which alone reports on that key, so the inbox sees events in order.

use std::{sync::Arc, time::Duration};

use quinn::{Connection, Endpoint};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until},
};

use crate::{
    Inbox,
    dial::Dialler,
    handshake::Greeted,
    host::Host,
    limits::Role,
    peer_state::PeerState,
    profile, quic,
    refusal::{Cause, Failure},
    session::Session,
    shared::Shared,
};

/// Each new connection makes the node re-send its state, so a peer may not cause them at will.
const LISTED_SESSION_SPACING: Duration = Duration::from_millis(100);
/// A guest's place stays taken this long however soon it leaves, so new keys are no way around it.
const GUEST_SESSION_SPACING: Duration = Duration::from_millis(500);
/// A running node answers at least two keep-alives in this time.
const CHALLENGE_TIME: Duration = Duration::from_millis(700);
const KEY_CHANGED: &str = "the node changed its identity key";

type Accepted = mpsc::Receiver<Greeted>;

pub(crate) struct PeerTask {
    pub shared: Arc<Shared>,
    pub peer: Arc<PeerState>,
    pub endpoint: Endpoint,
    pub inbox: Arc<dyn Inbox>,
}

impl PeerTask {
    /// Keeps the peer connected, by dialling or from `accepted`. Ends once it is a guest that has left.
    pub async fn run(self, mut accepted: Accepted) {
        let mut earliest_session = Instant::now();
        loop {
            if let Some(greeted) = self.next_connection(&mut accepted).await {
                self.stay_connected(greeted, &mut accepted, &mut earliest_session).await;
            } else if self.shared.roster.write().try_forget(&self.peer, &accepted, earliest_session) {
                return;
            }
        }
    }

    /// Dials or accepts a connection. Returns `None` if the peer is a guest with no connection waiting.
    async fn next_connection(&self, accepted: &mut Accepted) -> Option<Greeted> {
        let mut listing = self.peer.watch_listing();
        loop {
            let (listed, credentials) = (listing.borrow_and_update().clone(), self.shared.credentials());
            let dial_or_give_up = async {
                let peer = listed.as_ref()?;
                let dialler = Dialler { endpoint: &self.endpoint, credentials: &credentials, peer };
                let report =
                    |failure: &_| self.shared.reporter.refusal(Some(&self.peer), &peer.address, failure);
                Some(dialler.until_connected(report).await)
            };
            tokio::select! {
                biased;
                Some(greeted) = accepted.recv() => return Some(greeted),
                Ok(()) = listing.changed() => {}
                () = self.shared.until_replaced(&credentials) => {}
                outcome = dial_or_give_up => return outcome,
            }
        }
    }

    /// Serves a connection and those that replace it, until one fails.
    async fn stay_connected(&self, mut current: Greeted, accepted: &mut Accepted, earliest: &mut Instant) {
        let (address, failure) = loop {
            sleep_until(*earliest).await;
            let (connection, address) = (current.connection.clone(), current.connection.remote_address());
            let role = self.peer.role();
            *earliest = Instant::now()
                + match role {
                    Role::Listed => LISTED_SESSION_SPACING,
                    Role::Guest => GUEST_SESSION_SPACING,
                };
            // A guest stays charged to the host that got it in, or it could free that share by moving.
            if role == Role::Listed || self.peer.host.lock().is_none() {
                *self.peer.host.lock() = Some(Host::of(address));
            }
            match self.serve(current, accepted).await {
                Ok(replacement) => current = replacement,
                Err(failure) => {
                    failure.close(&connection);
                    break (address, failure);
                }
            }
        };
        if self.peer.is_connected() {
            self.peer.close_queues(&self.shared.metrics);
            self.shared.reporter.refusal(Some(&self.peer), address, &failure);
            self.shared.reporter.disconnected(&self.peer, &failure);
            self.inbox.disconnected(self.peer.key);
        }
    }

    /// Carries frames until the connection fails, or returns the one that replaces it.
    async fn serve(&self, mut current: Greeted, accepted: &mut Accepted) -> Result<Greeted, Failure> {
        let Shared { limits, metrics, reporter, .. } = &*self.shared;
        let (connection, credentials) = (current.connection.clone(), current.credentials.clone());
        if !self.shared.is_current(&credentials) {
            return Err(Failure::lost(KEY_CHANGED));
        }
        let mut listing = self.peer.watch_listing();
        quic::set_windows(&connection, self.peer.role());
        let queues = self.peer.open_queues(metrics);
        metrics.connections.inc();
        reporter.connected(&self.peer, connection.remote_address());
        self.inbox.connected(self.peer.key);

        let incarnation = current.incarnation;
        let session =
            Session { connection: &connection, peer: &self.peer, limits, metrics, inbox: &*self.inbox };
        let mut carry = std::pin::pin!(async {
            current.confirm().await?;
            let heard = |profile| reporter.profile(&self.peer, profile);
            tokio::select! {
                biased;
                ended = session.run(queues) => ended,
                never = profile::exchange(&mut current.stream, self.shared.profile.subscribe(), heard) => match never {},
            }
        });
        let mut challenger: Option<Challenger> = None;
        let mut key_changed = std::pin::pin!(self.shared.until_replaced(&credentials));
        let mut is_displaced = self.peer.is_displaced.subscribe();
        loop {
            tokio::select! {
                biased;
                true = async { is_displaced.wait_for(|is| *is).await.is_ok() } => {
                    let failure = Failure::displaced();
                    failure.close(&connection);
                    return Err(failure);
                }
                () = &mut key_changed => {
                    let failure = Failure::lost(KEY_CHANGED);
                    // Close before the streams drop, or the peer would see them end and not learn why.
                    failure.close(&connection);
                    return Err(failure);
                }
                Ok(()) = listing.changed() => quic::set_windows(&connection, self.peer.role()),
                Some(rival) = accepted.recv() => {
                    // Two processes cannot share an address, so a rival from the same one has restarted.
                    let is_elsewhere = rival.connection.remote_address() != connection.remote_address();
                    if !self.shared.is_current(&rival.credentials) || !rival.supersedes(incarnation) {
                        Failure::lost("already connected").close(&rival.connection);
                    } else if rival.incarnation != incarnation && is_elsewhere {
                        challenger.get_or_insert_with(|| Challenger::new(rival, &connection));
                    } else {
                        return Ok(replace(&connection, rival));
                    }
                }
                Some(Challenger { rival, frames_heard, .. }) = Challenger::when_due(&mut challenger) => {
                    if frames_from(&connection) == frames_heard {
                        return Ok(replace(&connection, rival));
                    }
                    let kept = connection.remote_address();
                    reporter.twin(&self.peer, kept, rival.connection.remote_address());
                    let detail = format!("another running node, at {kept}, has the caller's identity key");
                    Failure::new(Cause::Duplicate, detail).close(&rival.connection);
                }
                Err(failure) = &mut carry => return Err(failure),
            }
        }
    }
}

/// Another run of the peer has called from another address. It takes over only if the connected one has gone, or
/// two nodes with one key would displace each other for ever.
struct Challenger {
    rival: Greeted,
    frames_heard: u64,
    due: Instant,
}

impl Challenger {
    fn new(rival: Greeted, incumbent: &Connection) -> Self {
        Self { rival, frames_heard: frames_from(incumbent), due: Instant::now() + CHALLENGE_TIME }
    }

    async fn when_due(challenger: &mut Option<Self>) -> Option<Self> {
        sleep_until(challenger.as_ref()?.due).await;
        challenger.take()
    }
}

fn frames_from(connection: &Connection) -> u64 {
    let frames = connection.stats().frame_rx;
    frames.acks + frames.ping + frames.stream
}

fn replace(connection: &Connection, rival: Greeted) -> Greeted {
    Failure::lost("replaced by a newer connection").close(connection);
    rival
}
