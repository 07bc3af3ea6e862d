//! Authenticates incoming connections and hands each to its peer's task.

use std::{collections::HashMap, sync::Arc};

use quinn::{Connection, Endpoint, Incoming};
use tokio::{
    task::{AbortHandle, JoinSet},
    time::timeout,
};

use crate::{
    PeerKey,
    credentials::Credentials,
    handshake::{Greeted, HANDSHAKE_TIMEOUT},
    host::Host,
    refusal::Failure,
    shared::Shared,
    tls,
};

const MAX_HANDSHAKES: usize = 128;
/// Beyond this many, a caller must first show that it receives at the address it claims.
const MAX_UNPROVEN_HANDSHAKES: usize = 16;

/// Accepts connections, and returns only if the socket fails.
pub(crate) async fn run(shared: &Arc<Shared>, endpoint: &Endpoint) {
    let mut tasks = JoinSet::new();
    let mut handshakes: Vec<(Host, AbortHandle)> = Vec::new();
    while let Some(incoming) = next_caller(shared, endpoint).await {
        while tasks.try_join_next().is_some() {}
        handshakes.retain(|(_, task)| !task.is_finished());
        if handshakes.len() >= MAX_UNPROVEN_HANDSHAKES && !incoming.remote_address_validated() {
            // This fails only for an attempt that was already retried, which dropping refuses.
            let _ = incoming.retry();
            continue;
        }
        // Turning the caller away instead would let strangers who stall shut a listed peer out.
        if handshakes.len() >= MAX_HANDSHAKES
            && let Some(at) = oldest_of_busiest_host(&handshakes)
        {
            handshakes.remove(at).1.abort();
            shared.metrics.refusals.with_label_values(&["busy"]).inc();
        }
        let host = Host::of(incoming.remote_address());
        handshakes.push((host, tasks.spawn(timeout(HANDSHAKE_TIMEOUT, answer(shared.clone(), incoming)))));
    }
}

/// Waits for a caller. Meanwhile it keeps the endpoint from holding on to a secret key that has been replaced.
async fn next_caller(shared: &Shared, endpoint: &Endpoint) -> Option<Incoming> {
    loop {
        let credentials = shared.credentials();
        endpoint.set_server_config(Some(credentials.server.as_ref().clone()));
        tokio::select! {
            incoming = endpoint.accept() => return incoming,
            () = shared.until_replaced(&credentials) => {}
        }
    }
}

fn oldest_of_busiest_host<T>(oldest_first: &[(Host, T)]) -> Option<usize> {
    let mut counts = HashMap::<Host, usize>::new();
    for (host, _) in oldest_first {
        *counts.entry(*host).or_default() += 1;
    }
    let most = counts.values().max();
    oldest_first.iter().position(|(host, _)| counts.get(host) == most)
}

async fn answer(shared: Arc<Shared>, incoming: Incoming) {
    let (address, credentials) = (incoming.remote_address(), shared.credentials());
    let connection = match async { incoming.accept_with(credentials.server.clone())?.await }.await {
        Ok(connection) => connection,
        Err(error) => return shared.reporter.refusal(None, address, &error.into()),
    };
    let Some(key) = tls::authenticated_key(&connection) else { return };
    if let Err(failure) = admit(&shared, connection, credentials, key, Host::of(address)).await {
        let peer = shared.roster.read().get(&key);
        shared.reporter.refusal(peer.as_deref(), address, &failure);
    }
}

async fn admit(
    shared: &Shared,
    connection: Connection,
    credentials: Arc<Credentials>,
    key: PeerKey,
    host: Host,
) -> Result<(), Failure> {
    // This is also checked before the greeting, after which a caller that chooses takes itself to be connected.
    shared.roster.read().check_admission(key, host).inspect_err(|failure| failure.close(&connection))?;
    let greeted = Greeted::exchange(connection, credentials, key).await?;
    shared.roster.write().admit(key, host, greeted, &shared.metrics)?;
    shared.roster_grew.notify_one();
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_that_crowds_the_handshakes_displaces_only_its_own() {
        let handshakes = [1, 2, 3, 2, 2, 3].map(|last| (Host::of(([192, 0, 2, last], 1).into()), ()));
        assert_eq!(oldest_of_busiest_host(&handshakes), Some(1));
    }
}
