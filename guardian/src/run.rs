//! A separate guardian's life, from its home directory to a signal or a failure.

use std::path::Path;
use std::time::Duration;

use sheaf_config::{GuardianMode, Home, NodeConfig};
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;

use crate::{Error, Server, logging};

const HEALTH_INTERVAL: Duration = Duration::from_millis(200);

/// Serves the guardian whose home is `home` until SIGTERM or SIGINT, logging to standard error.
pub fn run(home: &Path) -> Result<(), Error> {
    let home = Home::new(home);
    let config = home.load_config()?;
    if config.guardian != GuardianMode::Process {
        let path = home.config_path();
        return Err(Error::Setup(format!(
            "no node would use it; set `guardian = \"process\"` in {}",
            path.display()
        )));
    }
    // An HTTP library's messages may quote a token.
    logging::start(config.log_level, LevelFilter::OFF, config.log_format, std::io::stderr())
        .map_err(|error| Error::Setup(format!("cannot start a thread: {error}")))?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let outcome = runtime.map_err(cannot_watch)?.block_on(serve(&home, &config));
    // The caller would wait for ever to print the error, and a failed guardian would look alive.
    if !logging::flush() && outcome.is_err() {
        std::process::exit(1);
    }
    outcome
}

async fn serve(home: &Home, config: &NodeConfig) -> Result<(), Error> {
    let mut terminate = signal(SignalKind::terminate()).map_err(cannot_watch)?;
    let mut interrupt = signal(SignalKind::interrupt()).map_err(cannot_watch)?;
    let server = Server::start(home, config)?;
    tracing::info!(address = %config.guardian_link.address, "guardian started");
    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            () = tokio::time::sleep(HEALTH_INTERVAL) => if let Some(failure) = server.failure() {
                return Err(Error::Stopped(failure));
            },
        }
    }
    server.failure().map_or(Ok(()), |failure| Err(Error::Stopped(failure)))?;
    drop(server);
    tracing::info!("guardian stopped");
    Ok(())
}

fn cannot_watch(error: std::io::Error) -> Error {
    Error::Setup(format!("cannot watch for signals: {error}"))
}
