//! A node's life, from its home directory to a signal or a failure.

use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use prometheus::Registry;
use sheaf_actors::{Engine, Handle, Tap};
use sheaf_config::Home;
use sheaf_net::SocketWrapper;
use sheaf_types::Ed25519Key;
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::api::{self, Api};
use crate::open::open;

const HAND_OVER_TIMEOUT: Duration = Duration::from_secs(10);

/// How a test bed alters a node. Not a stable interface.
#[doc(hidden)]
#[derive(Default)]
pub struct Hooks {
    pub tap: Option<Tap>,
    pub socket: Option<SocketWrapper>,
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
    let (config, genesis, registry) = (home.load_config()?, home.load_genesis()?, Registry::new());
    start_logging(config.log_level);

    let (mut parts, listener) = open(&home, &config, &genesis, &registry)?;
    parts.membership.tap = hooks.tap;
    if let Some(wrapper) = hooks.socket {
        parts.network.1.wrap_socket(wrapper);
    }
    let (address, name) = (listener.local_addr()?, parts.membership.name.clone());
    let identity_key =
        Ed25519Key::from_seed(home.load_identities()?.first().context("there is no identity key")?);
    let mut engine = Engine::start(parts, &registry)?;
    let api = Api::new(engine.handle(), name, identity_key, &config, registry);
    let head = engine.handle().head().borrow().clone();
    let ((slot, log_size), epoch, role) = (head.position(), head.committee.epoch().0, api::role(&head));
    tracing::info!(name = api.name(&head), role, chain = genesis.chain_id, epoch, slot = slot.0, log_size, api = %address, p2p = %config.p2p.listen, "started");

    let outcome = async {
        let mut server =
            api::serve(api, listener, config.api.workers).context("cannot start the HTTP server")?;
        let outcome = tokio::select! {
            _ = terminate.recv() => Ok(()),
            _ = interrupt.recv() => Ok(()),
            failure = engine.failure() => Err(failure),
            ended = &mut server => return ended.context("the HTTP server stopped"),
        };
        // Streams never end by themselves, so there is nothing to gain by waiting for clients.
        let _ = tokio::join!(server.handle().stop(false), server);
        outcome
    }
    .await;
    if outcome.is_ok() {
        hand_over(&engine.handle()).await;
    }
    engine.stop();
    tracing::info!("stopped");
    outcome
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
    let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(std::io::stderr);
    // A program that embeds the node may have set up logging of its own.
    let _ = tracing_subscriber::registry().with(lines).with(filter).try_init();
}
