//! A node's life, from its home directory to a signal or a failure.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use parking_lot::Mutex;
use prometheus::Registry;
use sheaf_actors::{Ending, Engine, Handle, Parts, Tap};
use sheaf_config::{Home, LogFormat};
use sheaf_ledger::{AppError, Application};
use sheaf_net::SocketWrapper;
use sheaf_types::Ed25519Key;

use crate::api::{self, Api};
use crate::apps::{self, Factory};
use crate::open::NodeResources;
use crate::stop::Stop;
use crate::{logging, progress};

const HAND_OVER_TIMEOUT: Duration = Duration::from_secs(10);

type PartsHook = Box<dyn Fn(&mut Parts)>;

/// How a test bed alters a node. Not a stable interface.
#[doc(hidden)]
#[derive(Default)]
pub struct Hooks {
    pub tap: Option<Tap>,
    /// Called for each engine.
    pub socket: Option<Box<dyn Fn() -> SocketWrapper>>,
    /// Called for each engine, and may replace any of its parts.
    pub parts: Option<PartsHook>,
}

/// Runs the validator or observer whose home is `home` until SIGTERM or SIGINT, logging to standard error.
pub fn run(home: &Path) -> anyhow::Result<()> {
    run_with_hooks(home, Hooks::default())
}

/// As [`run`], with an application of your own. `open` is given the home, and is called again after the node
/// has restored a snapshot.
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
    let config = home.load_config()?;
    logging::start(&config);
    let is_json = config.log_format == LogFormat::Json;
    let outcome =
        NodeResources::open(home, config, app, stop).and_then(|resources| operate(resources, hooks, || {}));
    // A collector of JSON lines would miss the plain one that follows.
    outcome.inspect_err(|cause| _ = is_json.then(|| tracing::error!("{cause:#}")))
}

/// Runs until it is told to stop. `on_start` is called as each engine starts.
pub(crate) fn operate(resources: NodeResources, hooks: Hooks, on_start: impl Fn()) -> anyhow::Result<()> {
    let outcome = actix_web::rt::System::new().block_on(serve(resources, hooks, on_start));
    outcome.inspect(|()| tracing::info!("stopped"))
}

async fn serve(mut resources: NodeResources, hooks: Hooks, on_start: impl Fn()) -> anyhow::Result<()> {
    let (tap, mut unsent) = (hooks.tap.map(|tap| Arc::new(Mutex::new(tap))), Vec::new());
    loop {
        let registry = Registry::new();
        let started = resources.parts(&registry).and_then(|mut parts| {
            parts.membership.tap = tap
                .clone()
                .map(|tap| -> Tap { Box::new(move |committee, me, out| tap.lock()(committee, me, out)) });
            hooks.socket.iter().for_each(|wrapper| parts.network.1.wrap_socket(wrapper()));
            hooks.parts.iter().for_each(|alter| alter(&mut parts));
            Ok((parts.membership.name.clone(), Engine::start(parts, &registry)?))
        });
        let (name, mut engine) = match started {
            Err(_) if resources.stop.is_given() => return Ok(()),
            started => started?,
        };
        let node = engine.handle();
        node.take_over(unsent);
        on_start();

        let ending = serve_api(&resources, &mut engine, name, registry).await;
        match ending {
            Ok(None) => hand_over(&node).await,
            Ok(Some(Ending::SnapshotStaged)) => {}
            // The executor may be waiting for an application that is away.
            Ok(Some(Ending::Failure(_))) | Err(_) => resources.stop.give(),
        }
        unsent = engine.stop();
        match ending? {
            Some(Ending::SnapshotStaged) if node.mempool_bytes() > 0 => tracing::warn!(
                bytes = node.mempool_bytes(),
                "transactions that this node sent before it fell behind may not have committed"
            ),
            Some(Ending::SnapshotStaged) => {}
            Some(Ending::Failure(cause)) => return Err(cause),
            None => return Ok(()),
        }
    }
}

/// Serves until the engine must stop, or with `None` until it is told to.
async fn serve_api(
    NodeResources { home, config, genesis, api: listener, app, stop, .. }: &NodeResources,
    engine: &mut Engine,
    name: Option<String>,
    registry: Registry,
) -> anyhow::Result<Option<Ending>> {
    let identity_key =
        Ed25519Key::from_seed(home.load_identities()?.first().context("there is no identity key")?);
    let (node, address) = (engine.handle(), listener.local_addr()?);
    let api = Api::new(node.clone(), name, identity_key, config, app.gateway(), registry);
    let head = node.head();
    let ((slot, log_size), epoch, role) = (head.position(), head.committee.epoch().0, api::role(&head));
    tracing::info!(name = api.name(&head), role, chain = genesis.chain_id, epoch, slot = slot.0, log_size, api = %address, p2p = %config.p2p.listen, "started");

    let mut server =
        api::serve(api, listener.try_clone()?, config.api.workers).context("cannot start the HTTP server")?;
    let ending = tokio::select! {
        // Stopping can make an actor fail, which is then no failure.
        biased;
        () = stop.given() => None,
        ending = engine.ending() => Some(ending),
        never = progress::show(node) => match never {},
        ended = &mut server => return ended.map(|()| None).context("the HTTP server stopped"),
    };
    // Streams never end by themselves, so there is nothing to gain by waiting for clients.
    let _ = tokio::join!(server.handle().stop(false), server);
    Ok(ending)
}

/// An observer, such as a validator that was just removed, may never run again. With its API closed, it
/// stays until the transactions that it accepted have committed.
async fn hand_over(node: &Handle) {
    let mut head = node.watch_head();
    let emptied = head.wait_for(|head| head.is_validator() || node.mempool_bytes() == 0);
    if tokio::time::timeout(HAND_OVER_TIMEOUT, emptied).await.is_err() {
        tracing::warn!(bytes = node.mempool_bytes(), "stopping with transactions that have not committed");
    }
}
