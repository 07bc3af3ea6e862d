//! A node's life, from its home directory to a signal or a failure.

use std::path::Path;

use anyhow::Context;
use prometheus::Registry;
use sheaf_actors::{Engine, Observer, Tap};
use sheaf_config::Home;
use sheaf_net::SocketWrapper;
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::api::{self, Api};
use crate::open::open;

/// How a test bed alters a node. Not a stable interface.
#[doc(hidden)]
#[derive(Default)]
pub struct Hooks {
    pub tap: Option<Tap>,
    pub observer: Option<Observer>,
    pub socket: Option<SocketWrapper>,
}

/// Runs the validator whose home is `home` until SIGTERM or SIGINT, logging to standard error.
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
    (parts.tap, parts.observer) = (hooks.tap, hooks.observer);
    if let Some(wrapper) = hooks.socket {
        parts.network.1.wrap_socket(wrapper);
    }
    let (me, address) = (parts.me, listener.local_addr()?);
    let mut engine = Engine::start(parts, &registry)?;
    let api = Api::new(engine.handle(), &genesis, me, &config, registry);
    let (slot, log_size) = api.position();
    tracing::info!(name = api.name(me), chain = genesis.chain_id, slot, log_size, api = %address, p2p = %config.p2p.listen, "started");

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
    engine.stop();
    tracing::info!("stopped");
    outcome
}

fn start_logging(level: Level) {
    let filter = Targets::new().with_default(level.min(Level::WARN)).with_target("sheaf", level);
    let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(std::io::stderr);
    // A program that embeds the node may have set up logging of its own.
    let _ = tracing_subscriber::registry().with(lines).with(filter).try_init();
}
