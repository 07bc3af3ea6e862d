//! Opens everything that a node needs from its home, so that any fault shows before it starts.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use prometheus::Registry;
use sheaf_actors::{Membership, Parts, Restoration, Staging, Traffic, frame_limits, system_clock};
use sheaf_comet::{Cadence, initial_height};
use sheaf_config::{Home, NodeConfig, SeedPeer};
use sheaf_consensus::{PROTOCOL_VERSION, Pacing};
use sheaf_guardian::GuardianLink;
use sheaf_net::{Network, Peer, Settings};
use sheaf_storage::{Indexer, Store, Usage, Watch};
use sheaf_types::{CachedVerifier, Genesis, Slot};

use crate::api::{Access, Front};
use crate::apps::{AppWatch, Factory, Source};
use crate::home_check;
use crate::maintenance::refuse_unfinished;
use crate::monitor::{Alarms, Monitor};
use crate::stop::Stop;

const BUSY_SLOTS_PER_HEIGHT: u32 = 6;
const IDLE_SLOTS_PER_HEIGHT: u32 = 4;

/// What outlasts an engine, as a node starts another once it has restored a snapshot.
pub(crate) struct NodeResources {
    pub home: Home,
    pub config: NodeConfig,
    pub genesis: Genesis,
    pub app: Source,
    pub stop: Stop,
    pub monitor: Monitor,
    pub api: TcpListener,
    pub access: Arc<Access>,
    /// This answers probes until the first engine takes it over.
    pub front: Option<Front>,
    _alarms: Alarms,
    p2p: UdpSocket,
    store: Arc<Store>,
    /// It writes to the store, so it stops before the watch does.
    _indexer: Indexer,
    _watch: Watch,
    verifier: CachedVerifier,
    /// For the first engine. Each later one opens its own.
    guardian: Option<Box<dyn GuardianLink>>,
}

impl NodeResources {
    pub fn open(
        home: Home,
        config: NodeConfig,
        own_app: Option<Factory>,
        stop: Stop,
    ) -> anyhow::Result<Self> {
        let (genesis, verifier) = (home.load_genesis()?, CachedVerifier::default());
        let app = Source::new(&home, &config, &genesis, own_app, stop.interruption.clone())?;
        let monitor = Monitor::new(AppWatch::new(app.gateway()));
        let _alarms = Alarms::start(monitor.clone()).context("cannot start a thread")?;
        let access = Arc::new(Access::load(&home, &config.api)?);
        access.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        let api = listen("api.listen", config.api.listen, TcpListener::bind);
        let front = api
            .as_ref()
            .ok()
            .map(|api| Front::start(api, &config, access.clone(), monitor.clone()))
            .transpose()?;
        monitor.on_starting("opening its guardian's store");
        // A guardian in this process locks the home, which explains a second start better than a taken port does.
        let (guardian, api) = (sheaf_guardian::open_link(&home, &config, verifier.clone())?, api?);
        monitor.on_starting("opening its database");
        let p2p = listen("p2p.listen", config.p2p.listen, UdpSocket::bind)?;
        let usage =
            Usage { indexes_transactions: config.tx_index, holds_app_state: matches!(app, Source::Kv) };
        let store = Arc::new(Store::open_for(usage, &home.db_dir(), genesis.clone())?);
        let guardian = home_check::compare_parts(&home, &config, &store, guardian)?;
        let _watch = Watch::start(store.clone()).context("cannot start a thread")?;
        let _indexer = Indexer::start(store.clone()).context("cannot start a thread")?;
        Ok(Self {
            home,
            config,
            genesis,
            api,
            access,
            app,
            stop,
            monitor,
            front,
            _alarms,
            p2p,
            store,
            _indexer,
            _watch,
            verifier,
            guardian,
        })
    }

    /// Restores first a snapshot that is waiting. A `spare_identity` takes the place of the home's keys.
    pub fn parts(&mut self, spare_identity: Option<[u8; 32]>, registry: &Registry) -> anyhow::Result<Parts> {
        let Self { home, config, genesis, store, verifier, app, monitor, .. } = self;
        let guardian = match self.guardian.take() {
            None => sheaf_guardian::open_link(home, config, verifier.clone())?,
            opened => opened,
        };
        monitor.on_starting("importing a snapshot");
        let staging = Staging::new(home.path().join("restore"));
        if staging.is_waiting()
            && let Some(snapshots) = app.snapshots(store)?
            && let Some(epoch) = staging.import(store, snapshots.as_ref())?
        {
            tracing::info!(epoch = epoch.0, "restored a snapshot");
        }
        refuse_unfinished(store)?;
        monitor.on_starting("opening its application, and replaying the log on it");
        let retained_epochs = Some(config.retain_epochs).filter(|epochs| *epochs > 0);
        let is_required = app.awaits_snapshot(config, store)?;
        let max_replayed_epochs = match app.gateway() {
            Some(_) => is_required.then_some(0),
            None => retained_epochs,
        };
        let membership = membership(home, spare_identity)?;
        let settings = network_settings(&membership, config, genesis)?;
        Ok(Parts {
            curves: verifier.clone(),
            membership,
            seeds: config.p2p.peers.iter().map(seed).collect(),
            restoration: Restoration { staging, waypoint: config.waypoint, max_replayed_epochs, is_required },
            pacing: pacing(config, store)?,
            traffic: Traffic {
                dissemination: config.dissemination,
                upload_rate: config.p2p.upload_rate,
                serve_rate: config.p2p.serve_rate,
            },
            mempool_bytes: config.mempool.max_bytes,
            compresses_votes: true,
            retained_epochs,
            stop_at_slot: config.stop_at_slot.map(Slot),
            app: monitor.app().watch(app.open(store, is_required)?),
            vetting: app.check_tx(),
            is_stopping: self.stop.interruption.clone(),
            store: store.clone(),
            guardian,
            wall_clock: system_clock(),
            execution_seed: home.load_execution_key()?,
            network: Network::new(self.p2p.try_clone()?, settings, registry)?,
        })
    }
}

/// A height is cut only at a slot, so a chain needs several slots in each interval to keep time. Any more would cost
/// signatures and syncs, and bring no result sooner.
fn pacing(config: &NodeConfig, store: &Store) -> anyhow::Result<Pacing> {
    let (NodeConfig { slot_interval, idle_interval, .. }, genesis) = (config, &store.genesis().parameters);
    if initial_height(genesis).is_none() {
        return Ok(Pacing { slot_interval: *slot_interval, idle_interval: *idle_interval, is_steady: false });
    }
    let cadence = Cadence::of(&store.current_opening()?.state.charter.parameters, genesis);
    let gap = |slots: u32| (cadence.interval / slots).min(*idle_interval).max(*slot_interval);
    Ok(Pacing {
        slot_interval: gap(BUSY_SLOTS_PER_HEIGHT),
        idle_interval: gap(IDLE_SLOTS_PER_HEIGHT),
        is_steady: true,
    })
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

fn seed(SeedPeer { identity_key, address }: &SeedPeer) -> Peer {
    Peer { name: address.clone(), identity_key: identity_key.0, address: address.clone() }
}

fn membership(home: &Home, spare_identity: Option<[u8; 32]>) -> anyhow::Result<Membership> {
    let (name, home) = (home.own_name()?, home.clone());
    let identities =
        move || spare_identity.map_or_else(|| Ok(home.load_identities()?), |spare| Ok(vec![spare]));
    Ok(Membership { name, identities: Box::new(identities), tap: None })
}

/// The engine names the peers, and picks the identity that the epoch lists.
fn network_settings(
    membership: &Membership,
    config: &NodeConfig,
    genesis: &Genesis,
) -> anyhow::Result<Settings> {
    Ok(Settings {
        identity_seed: *(membership.identities)()?.first().context("this home has no identity key")?,
        genesis_hash: genesis.hash().0,
        protocol_version: PROTOCOL_VERSION,
        peers: Vec::new(),
        limits: frame_limits(&genesis.committee()?),
        max_guests: config.p2p.max_guests,
    })
}
