//! Opens everything that a node needs from its home, so that any fault shows before it starts.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use prometheus::Registry;
use sheaf_actors::{Parts, Traffic};
use sheaf_config::{Home, NodeConfig, SafetyFile};
use sheaf_consensus::{PROTOCOL_VERSION, Pacing, PacketLimits};
use sheaf_net::{FrameLimits, Network, Peer, Settings};
use sheaf_safety::Guardian;
use sheaf_storage::Store;
use sheaf_types::{Committee, Genesis, ValidatorIndex};

use crate::apps;

/// The engine's parts, and the API's socket.
pub(crate) fn open(
    home: &Home,
    config: &NodeConfig,
    genesis: &Genesis,
    registry: &Registry,
) -> anyhow::Result<(Parts, TcpListener)> {
    let committee = genesis.committee()?;
    let me = ValidatorIndex(home.find_in_genesis(genesis)?.try_into()?);
    // First, as it locks the home.
    let (safety_file, safety_data) = SafetyFile::open(&home.guardian_dir())?;
    let guardian = Guardian::new(committee.clone(), me, Box::new(home.load_signing_keys()?), safety_data)
        .with_context(|| format!("the guardian in {} cannot start", home.guardian_dir().display()))?;
    let api = listen("api.listen", config.api.listen, TcpListener::bind)?;
    let p2p = listen("p2p.listen", config.p2p.listen, UdpSocket::bind)?;
    let store = Arc::new(Store::open(&home.db_dir(), committee.clone(), config.tx_index)?);
    let parts = Parts {
        me,
        names: genesis.validators.iter().map(|validator| validator.name.clone()).collect(),
        pacing: Pacing { slot_interval: config.slot_interval, idle_interval: config.idle_interval },
        traffic: Traffic {
            dissemination: config.dissemination,
            upload_rate: config.p2p.upload_rate,
            serve_rate: config.p2p.serve_rate,
        },
        mempool_bytes: config.mempool.max_bytes,
        app: apps::open(config.app, &store),
        store,
        guardian,
        safety_store: Box::new(safety_file),
        network: Network::new(p2p, network_settings(home, genesis, &committee, me)?, registry)?,
        tap: None,
        observer: None,
        committee,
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

fn network_settings(
    home: &Home,
    genesis: &Genesis,
    committee: &Committee,
    me: ValidatorIndex,
) -> anyhow::Result<Settings> {
    let others = committee.validators().zip(&genesis.validators).filter(|(index, _)| *index != me);
    let peers = others.map(|(index, validator)| Peer {
        id: index.0,
        name: validator.name.clone(),
        identity_key: validator.identity_key.0,
        address: validator.address.clone(),
    });
    let limits = PacketLimits::new(committee);
    Ok(Settings {
        me: me.0,
        identity_seed: home.load_identity()?,
        genesis_hash: committee.genesis().0,
        protocol_version: PROTOCOL_VERSION,
        peers: peers.collect(),
        limits: FrameLimits { votes: limits.consensus, shreds: limits.piece, sync: limits.sync },
    })
}
