//! One task for each peer. It alone reports on that peer, so the inbox sees events in order.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use quinn::{ClientConfig, Endpoint};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep, sleep_until, timeout},
};

use crate::{
    Inbox,
    handshake::{Greeted, HANDSHAKE_TIMEOUT},
    network::{PeerState, Shared},
    refusal::{Failure, Throttle},
    session::Session,
};

const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_secs(1);
/// Each new connection makes the node re-send its state, so a peer may not cause them at will.
const MIN_SESSION_SPACING: Duration = Duration::from_millis(100);

pub(crate) struct Link {
    pub shared: Arc<Shared>,
    pub peer: Arc<PeerState>,
    pub endpoint: Endpoint,
    pub client: ClientConfig,
    pub inbox: Arc<dyn Inbox>,
}

impl Link {
    /// Keeps the peer connected, by dialling or from `accepted`, until the task is aborted.
    pub async fn run(self, mut accepted: mpsc::Receiver<Greeted>) {
        let (id, name) = (self.peer.info.id, &self.peer.info.name);
        let mut earliest_session = Instant::now();
        loop {
            let mut current = tokio::select! {
                Some(greeted) = accepted.recv() => greeted,
                greeted = self.dial_until_connected() => greeted,
            };
            let failure = loop {
                sleep_until(earliest_session).await;
                earliest_session = Instant::now() + MIN_SESSION_SPACING;
                match self.serve(current, &mut accepted).await {
                    Ok(replacement) => current = replacement,
                    Err(failure) => break failure,
                }
            };
            self.peer.close_queues(&self.shared.metrics);
            self.peer.refusals.report_refusal(name, &failure, &self.shared.metrics);
            tracing::info!(peer = %name, "disconnected: {}", failure.detail);
            self.inbox.disconnected(id);
        }
    }

    /// Carries frames until the connection fails, or returns the one that replaces it.
    async fn serve(
        &self,
        mut current: Greeted,
        accepted: &mut mpsc::Receiver<Greeted>,
    ) -> Result<Greeted, Failure> {
        let (metrics, connection) = (&self.shared.metrics, current.connection.clone());
        let queues = self.peer.open_queues(metrics);
        metrics.connections.inc();
        tracing::info!(peer = %self.peer.info.name, address = %connection.remote_address(), "connected");
        self.inbox.connected(self.peer.info.id);

        let incarnation = current.incarnation;
        let session = Session { connection: &connection, peer: &self.peer, metrics, inbox: &*self.inbox };
        let mut carry = std::pin::pin!(async {
            current.confirm(&self.shared.greeting).await?;
            session.run(queues).await
        });
        loop {
            tokio::select! {
                Err(failure) = &mut carry => {
                    failure.close(&connection);
                    return Err(failure);
                }
                Some(rival) = accepted.recv() => {
                    if rival.supersedes(incarnation) {
                        Failure::lost("replaced by a newer connection").close(&connection);
                        return Ok(rival);
                    }
                    Failure::lost("already connected").close(&rival.connection);
                }
            }
        }
    }

    async fn dial_until_connected(&self) -> Greeted {
        let info = &self.peer.info;
        let unreachable = Throttle::default();
        let (mut attempt, mut backoff) = (0, FIRST_BACKOFF);
        loop {
            let outcome = timeout(HANDSHAKE_TIMEOUT, self.dial(attempt)).await;
            let failure = match outcome.unwrap_or_else(|_| Err(Failure::lost("timed out"))) {
                Ok(greeted) => return greeted,
                Err(failure) => failure,
            };
            self.peer.refusals.report_refusal(&info.name, &failure, &self.shared.metrics);
            // The first attempt often just loses to the peer's own dial.
            if attempt > 0 && failure.is_lost() && unreachable.allows() {
                tracing::info!(peer = %info.name, address = %info.address, "still dialling: {}", failure.detail);
            }
            sleep(backoff).await;
            backoff = (backoff * 2).min(MAX_BACKOFF);
            attempt = attempt.wrapping_add(1);
        }
    }

    async fn dial(&self, attempt: usize) -> Result<Greeted, Failure> {
        let address = self.resolve(attempt).await?;
        let connecting =
            self.endpoint.connect_with(self.client.clone(), address, "sheaf").map_err(Failure::lost)?;
        Greeted::exchange(connecting.await?, &self.shared.greeting, self.peer.we_choose).await
    }

    /// Successive attempts take turns among the name's addresses.
    async fn resolve(&self, attempt: usize) -> Result<SocketAddr, Failure> {
        let has_ipv6 = self.endpoint.local_addr().map_err(Failure::lost)?.is_ipv6();
        let found = tokio::net::lookup_host(&self.peer.info.address).await.map_err(Failure::lost)?;
        let usable: Vec<_> = found.filter(|address| has_ipv6 || address.is_ipv4()).collect();
        let turn = attempt.checked_rem(usable.len());
        turn.map(|turn| usable[turn])
            .ok_or_else(|| Failure::lost("it has no IPv4 address; listen on [::] to reach it"))
    }
}
