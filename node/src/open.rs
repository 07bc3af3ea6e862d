//! Opens everything that a node needs from its home, so that any fault shows before it starts.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use prometheus::Registry;
use sheaf_actors::{Membership, Parts, Traffic, frame_limits};
use sheaf_config::{Home, NodeConfig, SeedPeer};
use sheaf_consensus::{PROTOCOL_VERSION, Pacing};
use sheaf_net::{Network, Peer, Settings};
use sheaf_storage::Store;
use sheaf_types::{Curves, Genesis};

use crate::apps;

/// The engine's parts, and the API's socket.
pub(crate) fn open(
    home: &Home,
    config: &NodeConfig,
    genesis: &Genesis,
    registry: &Registry,
) -> anyhow::Result<(Parts, TcpListener)> {
    let curves = Curves::default();
    // First, as a guardian in this process locks the home.
    let guardian = sheaf_guardian::open_link(home, config, curves.clone())?;
    let api = listen("api.listen", config.api.listen, TcpListener::bind)?;
    let p2p = listen("p2p.listen", config.p2p.listen, UdpSocket::bind)?;
    let store = Arc::new(Store::open(&home.db_dir(), genesis.clone(), config.tx_index)?);
    let parts = Parts {
        curves,
        membership: membership(home, config)?,
        pacing: Pacing { slot_interval: config.slot_interval, idle_interval: config.idle_interval },
        traffic: Traffic {
            dissemination: config.dissemination,
            upload_rate: config.p2p.upload_rate,
            serve_rate: config.p2p.serve_rate,
        },
        mempool_bytes: config.mempool.max_bytes,
        app: apps::open(config.app, &store)
            .map_err(|error| anyhow!("the application failed to start: {error}"))?,
        store,
        guardian,
        execution_seed: home.load_execution_key()?,
        network: Network::new(p2p, network_settings(home, config, genesis)?, registry)?,
    };
    Ok((parts, api))
}

fn listen<S>(key: &str, address: SocketAddr, bind: fn(SocketAddr) -> io::Result<S>) -> anyhow::Result<S> {
    bind(address).map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::AddrInUse => "the address is in use".to_owned(),
            _ => error.to_string(),
        };
        anyhow!("cannot listen on {address} ({key}): {cause}; free it, or change `{key}` in node.toml")
    })
}

fn membership(home: &Home, config: &NodeConfig) -> anyhow::Result<Membership> {
    let seed = |SeedPeer { identity_key, address }: &SeedPeer| Peer {
        name: address.clone(),
        identity_key: identity_key.0,
        address: address.clone(),
    };
    let (name, home) = (home.own_name()?, home.clone());
    Ok(Membership {
        name,
        identities: Box::new(move || Ok(home.load_identities()?)),
        seeds: config.p2p.peers.iter().map(seed).collect(),
        tap: None,
    })
}

/// The engine names the peers, and picks the identity that the epoch lists.
fn network_settings(home: &Home, config: &NodeConfig, genesis: &Genesis) -> anyhow::Result<Settings> {
    Ok(Settings {
        identity_seed: *home.load_identities()?.first().context("this home has no identity key")?,
        genesis_hash: genesis.hash().0,
        protocol_version: PROTOCOL_VERSION,
        peers: Vec::new(),
        limits: frame_limits(&genesis.committee()?),
        max_guests: config.p2p.max_guests,
    })
}
