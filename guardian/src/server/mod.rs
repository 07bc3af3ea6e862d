//! The guardian as its own process: a thread that accepts, and one for each connection.

mod listener;
mod pool;
mod session;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle, Scope};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sheaf_config::{Home, NodeConfig};
use sheaf_types::CachedVerifier;
use socket2::Socket;

use self::listener::Listener;
use self::pool::Pool;
use crate::service::Service;
use crate::{Error, LinkError};

/// Strangers have their own pool, so that they never displace a node that has proved its key.
const MAX_STRANGERS: usize = 64;
const MAX_NODES: usize = 8;
const ACCEPT_INTERVAL: Duration = Duration::from_millis(20);
const REFUSAL_LOG_INTERVAL: Duration = Duration::from_secs(1);

/// Serves until it is dropped, or until its store fails for good.
pub struct Server {
    shared: Arc<Shared>,
    acceptor: Option<JoinHandle<()>>,
}

struct Shared {
    /// The listener is dropped before the service, so that the socket is gone before the store is unlocked.
    listener: Listener,
    service: Mutex<Service>,
    strangers: Pool,
    nodes: Pool,
    stopping: AtomicBool,
    failure: Mutex<Option<LinkError>>,
    refusal_logged: Mutex<Option<Instant>>,
}

impl Server {
    /// Claims the store, and then listens on `guardian_link.address`.
    pub fn start(home: &Home, config: &NodeConfig) -> Result<Self, Error> {
        let service = Mutex::new(Service::open(home, config, CachedVerifier::default())?);
        let shared = Arc::new(Shared {
            listener: Listener::bind(home, &config.guardian_link)?,
            service,
            strangers: Pool::new(MAX_STRANGERS),
            nodes: Pool::new(MAX_NODES),
            stopping: AtomicBool::new(false),
            failure: Mutex::default(),
            refusal_logged: Mutex::default(),
        });
        let accepting = shared.clone();
        let acceptor = thread::Builder::new().name("guardian".into()).spawn(move || accepting.accept());
        let acceptor = acceptor.map_err(|error| Error::Setup(format!("cannot start a thread: {error}")))?;
        Ok(Self { shared, acceptor: Some(acceptor) })
    }

    /// Returns the address that the server listens on, unless that is a Unix socket.
    pub fn tcp_address(&self) -> Option<SocketAddr> {
        self.shared.listener.tcp_address()
    }

    /// Checks the store, and returns why the server has stopped serving, if it has.
    pub fn failure(&self) -> Option<LinkError> {
        // A call that is being answered checks the store itself.
        if let Some(Err(error)) = self.shared.service.try_lock().map(|mut service| service.verify_store()) {
            self.shared.fail(error);
        }
        self.shared.failure.lock().clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Ordering::SeqCst);
        if let Some(acceptor) = self.acceptor.take() {
            acceptor.thread().unpark();
            let _ = acceptor.join();
        }
    }
}

impl Shared {
    fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::SeqCst)
    }

    fn fail(&self, error: LinkError) {
        *self.failure.lock() = Some(error);
        self.stopping.store(true, Ordering::SeqCst);
    }

    fn accept(&self) {
        thread::scope(|scope| {
            while !self.is_stopping() {
                if let Err(error) =
                    self.listener.socket.accept().and_then(|(socket, _)| self.admit(socket, scope))
                {
                    if error.kind() != ErrorKind::WouldBlock {
                        self.log_refusal("a connection", &error);
                    }
                    thread::park_timeout(ACCEPT_INTERVAL);
                }
            }
            self.strangers.close_all();
            self.nodes.close_all();
        });
    }

    fn admit<'scope>(&'scope self, socket: Socket, scope: &'scope Scope<'scope, '_>) -> io::Result<()> {
        let place = self.strangers.admit(Arc::new(socket.try_clone()?));
        let address = socket.peer_addr().ok().and_then(|address| address.as_socket());
        let peer = address.map_or("a local process".into(), |address| address.to_string());
        let serve = move || match self.listener.greet(socket) {
            Ok(connection) => {
                tracing::info!("{peer} connected");
                match session::serve(connection, &place.move_to(&self.nodes), self) {
                    Err(error) if error.kind() != ErrorKind::UnexpectedEof => {
                        tracing::warn!("lost {peer}: {error}")
                    }
                    _ => tracing::info!("{peer} disconnected"),
                }
            }
            Err(error) => self.log_refusal(&peer, &error),
        };
        thread::Builder::new().name("guardian-link".into()).spawn_scoped(scope, serve).map(drop)
    }

    /// Logs refusals at a limited rate, as anyone who can reach the port can cause one.
    fn log_refusal(&self, peer: &str, cause: &io::Error) {
        let mut logged = self.refusal_logged.lock();
        if logged.is_none_or(|logged| logged.elapsed() >= REFUSAL_LOG_INTERVAL) {
            *logged = Some(Instant::now());
            tracing::warn!("refused {peer}: {cause}");
        }
    }
}
