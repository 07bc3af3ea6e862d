//! The HTTP server, and how many connections it takes.

use std::io;
use std::net::TcpListener;
use std::time::Duration;

use actix_http::HttpService;
use actix_server::Server;
use actix_service::{ServiceFactoryExt, fn_service, map_config};
use actix_web::App;
use actix_web::dev::AppConfig;
use actix_web::web::Data;
use tokio::net::TcpStream;

use super::Api;
use super::connection::Connection;

const MAX_CONNECTIONS: u64 = 8192;
/// Files that clients can never use up, as the node stops if its database cannot open one.
const RESERVED_FILES: u64 = 512;
const FEWEST_CONNECTIONS: u64 = 64;
/// For each worker: four readers of the disk, and two callers of an ABCI application.
const BLOCKING_THREADS: usize = 6;

pub(crate) fn serve(api: Api, listener: TcpListener, workers: usize) -> io::Result<Server> {
    let files = rlimit::increase_nofile_limit(MAX_CONNECTIONS + RESERVED_FILES)?;
    let connections =
        files.saturating_sub(RESERVED_FILES).clamp(FEWEST_CONNECTIONS, MAX_CONNECTIONS) as usize;
    let api = Data::new(api);
    let service = move || {
        let app = App::new().configure(|app| super::routes(api.clone(), app));
        let http = HttpService::build()
            .keep_alive(Duration::from_secs(60))
            .client_request_timeout(Duration::from_secs(5))
            .client_disconnect_timeout(Duration::from_secs(1))
            .h1(map_config(app, |()| AppConfig::default()));
        fn_service(|socket: TcpStream| async {
            let _ = socket.set_nodelay(true);
            Ok((Connection::new(socket), None))
        })
        .and_then(http)
    };
    let server = Server::build()
        .workers(workers)
        .worker_max_blocking_threads(BLOCKING_THREADS)
        .max_concurrent_connections(connections.div_ceil(workers))
        .disable_signals();
    Ok(server.listen("api", listener, service)?.run())
}
