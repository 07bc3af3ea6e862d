//! A node's life, from its home directory to a signal or a failure.

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use parking_lot::Mutex;
use prometheus::Registry;
use sheaf_actors::{Ending, Engine, Handle, Tap};
use sheaf_config::Home;
use sheaf_net::SocketWrapper;
use sheaf_types::Ed25519Key;
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::api::{self, Api};
use crate::open::Premises;
use crate::progress::{self, AboveTheBar};

const HAND_OVER_TIMEOUT: Duration = Duration::from_secs(10);

/// How a test bed alters a node. Not a stable interface.
#[doc(hidden)]
#[derive(Default)]
pub struct Hooks {
    pub tap: Option<Tap>,
    /// Called for each engine.
    pub socket: Option<Box<dyn Fn() -> SocketWrapper>>,
}

/// Runs the validator or observer whose home is `home` until SIGTERM or SIGINT, logging to standard error.
pub fn run(home: &Path) -> anyhow::Result<()> {
    run_with_hooks(home, Hooks::default())
}

#[doc(hidden)]
pub fn run_with_hooks(home: &Path, hooks: Hooks) -> anyhow::Result<()> {
    actix_web::rt::System::new().block_on(serve(Home::new(home), hooks))
}

async fn serve(home: Home, hooks: Hooks) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut signalled = pin!(async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    });
    let config = home.load_config()?;
    start_logging(config.log_level);
    let (mut premises, mut unsent) = (Premises::open(home, config)?, Vec::new());
    let tap = hooks.tap.map(|tap| Arc::new(Mutex::new(tap)));
    loop {
        let registry = Registry::new();
        let mut parts = premises.parts(&registry)?;
        parts.membership.tap = tap
            .clone()
            .map(|tap| -> Tap { Box::new(move |committee, me, out| tap.lock()(committee, me, out)) });
        hooks.socket.iter().for_each(|wrapper| parts.network.1.wrap_socket(wrapper()));
        let name = parts.membership.name.clone();
        let mut engine = Engine::start(parts, &registry)?;
        let node = engine.handle();
        node.take_over(unsent);

        let ending = serve_api(&premises, &mut engine, name, registry, signalled.as_mut()).await;
        if matches!(ending, Ok(None)) {
            hand_over(&node).await;
        }
        unsent = engine.stop();
        match ending? {
            Some(Ending::SnapshotStaged) if node.mempool_bytes() > 0 => tracing::warn!(
                bytes = node.mempool_bytes(),
                "transactions that this node sent before it fell behind may not have committed"
            ),
            Some(Ending::SnapshotStaged) => {}
            Some(Ending::Failure(cause)) => return Err(cause),
            None => {
                tracing::info!("stopped");
                return Ok(());
            }
        }
    }
}

/// Serves until the engine must stop, or with `None` until a signal comes.
async fn serve_api(
    Premises { home, config, genesis, api: listener, .. }: &Premises,
    engine: &mut Engine,
    name: Option<String>,
    registry: Registry,
    signalled: impl Future<Output = ()>,
) -> anyhow::Result<Option<Ending>> {
    let identity_key =
        Ed25519Key::from_seed(home.load_identities()?.first().context("there is no identity key")?);
    let (node, address) = (engine.handle(), listener.local_addr()?);
    let api = Api::new(node.clone(), name, identity_key, config, registry);
    let head = node.head().borrow().clone();
    let ((slot, log_size), epoch, role) = (head.position(), head.committee.epoch().0, api::role(&head));
    tracing::info!(name = api.name(&head), role, chain = genesis.chain_id, epoch, slot = slot.0, log_size, api = %address, p2p = %config.p2p.listen, "started");

    let mut server =
        api::serve(api, listener.try_clone()?, config.api.workers).context("cannot start the HTTP server")?;
    let ending = tokio::select! {
        () = signalled => None,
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
    let mut head = node.head();
    let emptied = head.wait_for(|head| head.is_validator() || node.mempool_bytes() == 0);
    if tokio::time::timeout(HAND_OVER_TIMEOUT, emptied).await.is_err() {
        tracing::warn!(bytes = node.mempool_bytes(), "stopping with transactions that have not committed");
    }
}

fn start_logging(level: Level) {
    let filter = Targets::new().with_default(level.min(Level::WARN)).with_target("sheaf", level);
    let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(|| AboveTheBar);
    // A program that embeds the node may have set up logging of its own.
    let _ = tracing_subscriber::registry().with(lines).with(filter).try_init();
}
