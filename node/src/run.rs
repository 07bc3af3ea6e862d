//! A node's life, from its home directory to a signal or a failure.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use parking_lot::Mutex;
use prometheus::Registry;
use sheaf_actors::{Ending, Engine, Handle, Parts, Tap};
use sheaf_config::{Home, LogFormat};
use sheaf_guardian::logging;
use sheaf_ledger::{AppError, Application};
use sheaf_net::SocketWrapper;
use sheaf_node_core::Seat;
use sheaf_storage::{Store, StoreError};
use sheaf_types::{Ed25519Key, Slot};
use tracing::level_filters::LevelFilter;

use crate::api::{self, Api, Front, Nameplate};
use crate::apps::{self, Factory};
use crate::monitor::Errand;
use crate::open::NodeResources;
use crate::saved_mempool::SavedMempool;
use crate::standby::Standby;
use crate::stop::Stop;
use crate::{drain, progress};

const DAMAGE_POLL_INTERVAL: Duration = Duration::from_millis(500);

type PartsHook = Box<dyn Fn(&mut Parts)>;

/// How the command line or a test bed alters a node. Not a stable interface.
#[doc(hidden)]
#[derive(Default)]
pub struct Hooks {
    pub tap: Option<Tap>,
    /// Called for each engine.
    pub socket: Option<Box<dyn Fn() -> SocketWrapper>>,
    /// Called for each engine, and may replace any of its parts.
    pub parts: Option<PartsHook>,
    /// This takes the place of the setting in node.toml.
    pub stop_at_slot: Option<u64>,
}

/// Runs the validator or observer whose home is `home` until SIGTERM or SIGINT, logging to standard error.
pub fn run(home: &Path) -> anyhow::Result<()> {
    run_with_hooks(home, Hooks::default())
}

/// As [`run`], with an application of your own. `open` is given the home, and is called again after the node
/// has restored a snapshot, and when it yields or takes over a validator.
pub fn run_with<A: Application + 'static>(
    home: &Path,
    open: impl Fn(&Path) -> Result<A, AppError> + Send + Sync + 'static,
) -> anyhow::Result<()> {
    run_as_process(home, Some(apps::factory(open)), Hooks::default())
}

#[doc(hidden)]
pub fn run_with_hooks(home: &Path, hooks: Hooks) -> anyhow::Result<()> {
    run_as_process(home, None, hooks)
}

fn run_as_process(home: &Path, app: Option<Factory>, hooks: Hooks) -> anyhow::Result<()> {
    let (home, stop) = (Home::new(home), Stop::on_signal().context("cannot watch for signals")?);
    let mut config = home.load_config()?;
    config.stop_at_slot = hooks.stop_at_slot.or(config.stop_at_slot);
    logging::start(config.log_level, LevelFilter::WARN, config.log_format, progress::AboveTheBar)
        .context("cannot start a thread")?;
    let is_json = config.log_format == LogFormat::Json;
    let outcome =
        NodeResources::open(home, config, app, stop).and_then(|resources| operate(resources, hooks, || {}));
    // A collector of JSON lines would miss the plain one that follows.
    let outcome = outcome.inspect_err(|cause| _ = is_json.then(|| tracing::error!("{cause:#}")));
    // The caller would wait for ever to print the error, and a failed node would look alive.
    if !logging::flush() && outcome.is_err() {
        std::process::exit(1);
    }
    outcome
}

/// Runs until it is told to stop. `on_start` is called as each engine starts.
pub(crate) fn operate(resources: NodeResources, hooks: Hooks, on_start: impl Fn()) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(serve(resources, hooks, on_start)).inspect(|()| tracing::info!("stopped"))
}

/// What follows an engine.
enum Sequel {
    Stop,
    /// Another engine starts, once a snapshot is imported or in the validator's other seat.
    Restart,
}

async fn serve(mut resources: NodeResources, mut hooks: Hooks, on_start: impl Fn()) -> anyhow::Result<()> {
    let saved = SavedMempool::new(&resources.home, resources.genesis.hash());
    let mut standby = Standby::new(&resources.home, &resources.config)?;
    let tap = hooks.tap.take().map(|tap| Arc::new(Mutex::new(tap)));
    loop {
        let front = resources.front.take().map_or_else(|| start_front(&resources), Ok)?;
        let (uncommitted, registry) = (saved.load()?, Registry::new());
        let started = resources.parts(standby.spare_identity(), &registry).and_then(|mut parts| {
            parts.membership.tap = tap
                .clone()
                .map(|tap| -> Tap { Box::new(move |committee, me, out| tap.lock()(committee, me, out)) });
            hooks.socket.iter().for_each(|wrapper| parts.network.1.wrap_socket(wrapper()));
            hooks.parts.iter().for_each(|alter| alter(&mut parts));
            let identity = Ed25519Key::from_seed(
                (parts.membership.identities)()?.first().context("there is no identity key")?,
            );
            let nameplate = Nameplate {
                name: parts.membership.name.clone(),
                identity_key: identity,
                seat: standby.seat(),
            };
            Ok((nameplate, Engine::start(parts, &registry)?))
        });
        let (nameplate, mut engine) = match started {
            Err(_) if resources.stop.is_given() => return Ok(()),
            started => started?,
        };
        let node = engine.handle();
        let mut attachment = None;
        let attached = resources.app.attach(&node, &uncommitted).map(|made| attachment = made);
        if let Err(count) = node.take_over(uncommitted) {
            tracing::warn!(
                count,
                "accepted transactions are dropped, as they may have committed in history that this node skipped; look them up elsewhere"
            );
        }
        let api = Api::new(node.clone(), nameplate, &resources.config, &resources.app, registry);
        let sequel = match attached.and_then(|()| saved.remove()) {
            Ok(()) => {
                announce(&resources, &api, &node, standby.seat());
                front.open(api);
                on_start();
                attend(&resources, &mut engine, &front, &mut standby).await
            }
            Err(error) => Err(error),
        };

        node.close_mempool();
        // A thread that is stuck would keep the engine from stopping. A failure is reported by the second save.
        let _ = saved.save(&node.uncommitted());
        drop(front);
        resources.stop.set_can_drain(false);
        // The executor may be waiting for an application that is away. A restart waits with it, and answers probes.
        match sequel {
            Ok(Sequel::Restart) => resources.front = start_front(&resources).ok(),
            _ => resources.stop.interrupt(),
        }
        let uncommitted = engine.stop();
        drop(attachment);
        resources.monitor.on_starting("starting again");
        let kept = saved.save(&uncommitted);
        match sequel.and_then(|sequel| kept.map(|()| sequel))? {
            Sequel::Restart => {}
            Sequel::Stop if uncommitted.transactions.is_empty() => return Ok(()),
            Sequel::Stop => {
                let count = uncommitted.transactions.len();
                tracing::warn!(
                    count,
                    "stopping with transactions that have not committed; mempool.dat keeps them for the next start"
                );
                return Ok(());
            }
        }
    }
}

fn start_front(resources: &NodeResources) -> anyhow::Result<Front> {
    Front::start(&resources.api, &resources.config, resources.access.clone(), resources.monitor.clone())
}

fn announce(
    NodeResources { config, genesis, monitor, api: listener, .. }: &NodeResources,
    api: &Api,
    node: &Handle,
    seat: Seat,
) {
    let listening = listener.local_addr().unwrap_or(config.api.listen);
    let (head, version) = (node.head(), env!("CARGO_PKG_VERSION"));
    let ((slot, log_size), epoch, role, name) =
        (head.position(), head.committee.epoch().0, api::role(&head), api.name(&head));
    tracing::info!(name, role, version, chain = genesis.chain_id, epoch, slot = slot.0, log_size, api = %listening, p2p = %config.p2p.listen, "started");
    let is_displaced = seat == Seat::Yielded && !config.failover;
    monitor.on_running(node, is_displaced.then(|| Errand::Yielding { name: name.to_owned() }));
}

/// Waits for whatever ends a running engine.
async fn attend(
    NodeResources { config, stop, monitor, .. }: &NodeResources,
    engine: &mut Engine,
    front: &Front,
    standby: &mut Standby,
) -> anyhow::Result<Sequel> {
    let node = engine.handle();
    let stopping = async {
        tokio::select! {
            () = stop.given() => drain::drain(&node, monitor, stop).await,
            () = drain::reach(config.stop_at_slot.map(Slot), &node, monitor) => {}
        }
        front.finish_answers().await;
    };
    stop.set_can_drain(true);
    tokio::select! {
        () = stopping => Ok(Sequel::Stop),
        ending = engine.ending() => match ending {
            // An interruption can make an actor fail, which is then no failure.
            _ if stop.is_interrupted() => Ok(Sequel::Stop),
            Ending::Failure(cause) => Err(cause),
            Ending::SnapshotStaged => Ok(Sequel::Restart),
        },
        changed = standby.until_seat_changes(&node, monitor) => changed.map(|()| Sequel::Restart),
        damage = until_damaged(node.store()) => Err(damage.into()),
        () = front.failed() => Err(anyhow::anyhow!("the HTTP server stopped")),
        never = progress::show(node.clone()) => match never {},
    }
}

/// A node that commits meets the damage at its next write, but one without a quorum writes nothing.
async fn until_damaged(store: &Store) -> StoreError {
    loop {
        tokio::time::sleep(DAMAGE_POLL_INTERVAL).await;
        if let Err(damage) = store.ensure_sound() {
            return damage;
        }
    }
}
