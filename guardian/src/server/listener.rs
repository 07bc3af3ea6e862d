//! The guardian's socket.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use rustls::{ServerConfig, ServerConnection, StreamOwned};
use sheaf_config::{Home, LinkAddress, LinkConfig};
use socket2::Socket;

use crate::Error;
use crate::wire::{self, Connection, Timed};

const BACKLOG: i32 = 128;
const GREETING_LIMIT: Duration = Duration::from_secs(5);

pub(super) struct Listener {
    pub socket: Socket,
    kind: Kind,
}

enum Kind {
    Unix(PathBuf),
    Tls(Arc<ServerConfig>),
}

impl Listener {
    pub fn bind(home: &Home, config: &LinkConfig) -> Result<Self, Error> {
        let failed = |problem: String| Error::Listen { address: config.address.to_string(), problem };
        let (socket, kind) = match &config.address {
            LinkAddress::Unix(path) => {
                let path = home.path().join(path);
                (wire::unix::listen(&path, BACKLOG), Kind::Unix(path))
            }
            LinkAddress::Tls(_) if config.node_keys.is_empty() => {
                let problem = "`guardian_link.node_keys` is empty, so no node could connect; \
                    `sheaf guardian link-keys` prints a node's key";
                return Err(failed(problem.into()));
            }
            LinkAddress::Tls(address) => {
                let tls = wire::tls::server(&*home.guardian().load_link_key()?, &config.node_keys);
                (
                    TcpListener::bind(address).map(Socket::from),
                    Kind::Tls(tls.map_err(|error| failed(error.to_string()))?),
                )
            }
        };
        let socket = socket.and_then(|socket| socket.set_nonblocking(true).map(|()| socket));
        let socket = socket.map_err(|error| match error.kind() {
            ErrorKind::AddrInUse => failed("the address is in use".into()),
            _ => failed(error.to_string()),
        })?;
        Ok(Self { socket, kind })
    }

    pub fn tcp_address(&self) -> Option<SocketAddr> {
        self.socket.local_addr().ok()?.as_socket()
    }

    pub fn greet(&self, socket: Socket) -> io::Result<Connection> {
        socket.set_nonblocking(false)?;
        Connection::greet(match &self.kind {
            Kind::Unix(_) => Box::new(Timed::new(socket, GREETING_LIMIT)),
            Kind::Tls(tls) => {
                socket.set_tcp_nodelay(true)?;
                let session = ServerConnection::new(tls.clone()).map_err(io::Error::other)?;
                Box::new(StreamOwned::new(session, Timed::new(socket, GREETING_LIMIT)))
            }
        })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Kind::Unix(path) = &self.kind {
            let _ = std::fs::remove_file(path);
        }
    }
}
