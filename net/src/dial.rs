use std::{net::SocketAddr, sync::Arc, time::Duration};

use quinn::Endpoint;
use tokio::time::{sleep, timeout};

use crate::{
    Peer,
    credentials::Credentials,
    handshake::{Greeted, HANDSHAKE_TIMEOUT},
    quic,
    refusal::Failure,
    reporting::Throttle,
};

const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const MAX_BACKOFF: Duration = Duration::from_secs(1);

/// Calls one listed peer, at one address, under one identity.
pub(crate) struct Dialler<'a> {
    pub endpoint: &'a Endpoint,
    pub credentials: &'a Arc<Credentials>,
    pub peer: &'a Peer,
}

impl Dialler<'_> {
    pub async fn until_connected(&self, on_failure: impl Fn(&Failure)) -> Greeted {
        let Peer { name, address, .. } = self.peer;
        let unreachable = Throttle::default();
        let (mut attempt, mut backoff) = (0, FIRST_BACKOFF);
        loop {
            let outcome = timeout(HANDSHAKE_TIMEOUT, self.dial(attempt)).await;
            let failure = match outcome.unwrap_or_else(|_| Err(Failure::lost("timed out"))) {
                Ok(greeted) => return greeted,
                Err(failure) => failure,
            };
            on_failure(&failure);
            // The first attempt often just loses to the peer's own dial.
            if attempt > 0 && failure.is_lost() && unreachable.allows() {
                tracing::info!(peer = %name, %address, "still dialling: {}", failure.detail);
            }
            sleep(backoff).await;
            backoff = (backoff * 2).min(MAX_BACKOFF);
            attempt = attempt.wrapping_add(1);
        }
    }

    async fn dial(&self, attempt: usize) -> Result<Greeted, Failure> {
        let (key, address) = (self.peer.identity_key, self.resolve(attempt).await?);
        let client = quic::client_config(&self.credentials.identity, key).map_err(Failure::lost)?;
        let connecting = self.endpoint.connect_with(client, address, "sheaf").map_err(Failure::lost)?;
        Greeted::exchange(connecting.await?, self.credentials.clone(), key).await
    }

    /// Successive attempts take turns among the name's addresses.
    async fn resolve(&self, attempt: usize) -> Result<SocketAddr, Failure> {
        let has_ipv6 = self.endpoint.local_addr().map_err(Failure::lost)?.is_ipv6();
        let found = tokio::net::lookup_host(&self.peer.address).await.map_err(Failure::lost)?;
        let usable: Vec<_> = found.filter(|address| has_ipv6 || address.is_ipv4()).collect();
        let turn = attempt.checked_rem(usable.len());
        turn.map(|turn| usable[turn])
            .ok_or_else(|| Failure::lost("it has no IPv4 address; listen on [::] to reach it"))
    }
}
