//! The HTTP server. It runs on threads of its own, and answers probes whether or not an engine has started.

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use actix_http::HttpService;
use actix_http::error::DispatchError;
use actix_server::Server;
use actix_service::{ServiceFactoryExt, fn_service, map_config};
use actix_web::App;
use actix_web::dev::AppConfig;
use actix_web::middleware::from_fn;
use actix_web::web::Data;
use anyhow::Context;
use sheaf_config::NodeConfig;
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, oneshot, watch};

use super::access::{Access, handshake};
use super::connection::Connection;
use super::lobby::{self, Lobby};
use super::{Api, porch};
use crate::monitor::Monitor;

const MAX_CONNECTIONS: u64 = 8192;
/// Files that clients can never use up, as the node stops if its database cannot open one.
const RESERVED_FILES: u64 = 512;
const FEWEST_CONNECTIONS: u64 = 64;
/// One connection in so many is kept for probes.
const PROBE_SHARE: usize = 32;
/// For each worker: four readers of the disk, and two callers of an ABCI application.
const BLOCKING_THREADS: usize = 6;
const LAST_ANSWERS_TIME: Duration = Duration::from_secs(1);

/// Serves until it is dropped, which closes every connection.
pub(crate) struct Front {
    lobby: Data<Lobby>,
    /// Dropping the sender stops the server.
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
    /// The server's thread holds the other end.
    has_ended: watch::Receiver<()>,
}

impl Front {
    pub fn start(
        listener: &TcpListener,
        config: &NodeConfig,
        access: Arc<Access>,
        monitor: Monitor,
    ) -> anyhow::Result<Self> {
        let start = || -> std::io::Result<Self> {
            let (lobby, (stop, stopped)) = (Data::new(Lobby::new(monitor, access)), oneshot::channel());
            let ((alive, has_ended), mut server) =
                (watch::channel(()), server(lobby.clone(), listener.try_clone()?, config.api.workers)?);
            let serve = async move {
                let _alive = alive;
                // Streams never end by themselves, so there is nothing to gain by waiting for clients.
                tokio::select! {
                    biased;
                    _ = &mut server => {}
                    _ = stopped => drop(tokio::join!(server.handle().stop(false), server).1),
                }
            };
            let thread = thread::Builder::new()
                .name("http".into())
                .spawn(|| actix_web::rt::System::new().block_on(serve))?;
            Ok(Self { lobby, running: Some((stop, thread)), has_ended })
        };
        start().context("cannot start the HTTP server")
    }

    /// Serves every route from now on.
    pub fn open(&self, api: Api) {
        self.lobby.api.send_replace(Some(Data::new(api)));
    }

    /// Gives the requests that are under way a moment, as their transactions have just committed.
    pub async fn finish_answers(&self) {
        let mut under_way = self.lobby.under_way.subscribe();
        let _ = tokio::time::timeout(LAST_ANSWERS_TIME, under_way.wait_for(|count| *count == 0)).await;
    }

    pub async fn failed(&self) {
        let _ = self.has_ended.clone().changed().await;
    }
}

impl Drop for Front {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
        // A worker may outlive the server for a moment, and must not keep the database open.
        self.lobby.api.send_replace(None);
    }
}

fn server(lobby: Data<Lobby>, listener: TcpListener, workers: usize) -> std::io::Result<Server> {
    let files = rlimit::increase_nofile_limit(MAX_CONNECTIONS + RESERVED_FILES)?;
    let connections =
        files.saturating_sub(RESERVED_FILES).clamp(FEWEST_CONNECTIONS, MAX_CONNECTIONS) as usize;
    let seats = Arc::new(Semaphore::new(connections - connections / PROBE_SHARE));
    let service = move || {
        let app = App::new()
            .app_data(lobby.clone())
            .configure(super::routes)
            .wrap(from_fn(lobby::admit))
            // This comes before the lobby, so that a page can read a refusal, and a preflight request needs no token.
            .wrap(lobby.access.cors())
            .wrap(from_fn(porch::pass));
        let http = HttpService::build()
            .keep_alive(Duration::from_secs(60))
            .client_request_timeout(Duration::from_secs(5))
            .client_disconnect_timeout(Duration::from_secs(1))
            .on_connect_ext(Connection::mark)
            .h1(map_config(app, |()| AppConfig::default()));
        let (seats, access) = (seats.clone(), lobby.access.clone());
        fn_service(move |socket| accept(socket, seats.clone(), access.clone())).and_then(http)
    };
    let server = Server::build()
        .workers(workers)
        .worker_max_blocking_threads(BLOCKING_THREADS)
        .max_concurrent_connections(connections.div_ceil(workers))
        .disable_signals();
    Ok(server.listen("api", listener, service)?.run())
}

async fn accept(
    socket: TcpStream,
    seats: Arc<Semaphore>,
    access: Arc<Access>,
) -> Result<(Connection, Option<SocketAddr>), DispatchError> {
    let _ = socket.set_nodelay(true);
    let visitor = match access.limits.are_on() {
        true => {
            let visitor = access.limits.connect(socket.peer_addr()?.ip(), Instant::now());
            Some(Arc::new(visitor.ok_or(std::io::Error::from(ErrorKind::ConnectionRefused))?))
        }
        false => None,
    };
    let is_surplus = visitor.as_ref().is_some_and(|visitor| visitor.is_surplus);
    let seat = if is_surplus { None } else { seats.try_acquire_owned().ok() };
    Ok((Connection::new(handshake(access.tls.as_ref(), socket).await?, seat, visitor), None))
}
