//! A blocking socket that gives up at a deadline, or when the node stops.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use sheaf_config::AbciAddress;
use socket2::{SockRef, TcpKeepalive};

use crate::instance::Instance;

const DIAL_TIMEOUT: Duration = Duration::from_secs(3);
/// How often a blocked call looks at its deadline, and at whether the node is stopping.
const TICK: Duration = Duration::from_millis(200);
/// No deadline covers a block, so only these probes notice a host that has vanished.
const PROBE_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) struct Socket {
    inner: socket2::Socket,
    is_stopping: Arc<AtomicBool>,
    stopping_since: Option<Instant>,
    /// How long the present exchange may go on once the node is stopping.
    grace: Duration,
    deadline: Option<Instant>,
}

impl Socket {
    pub fn dial(address: &AbciAddress, is_stopping: Arc<AtomicBool>) -> io::Result<Self> {
        let inner: socket2::Socket = match address {
            AbciAddress::Tcp(host_and_port) => dial_tcp(host_and_port)?.into(),
            AbciAddress::Unix(path) => UnixStream::connect(path)?.into(),
        };
        inner.set_read_timeout(Some(TICK))?;
        inner.set_write_timeout(Some(TICK))?;
        Ok(Self { inner, is_stopping, stopping_since: None, grace: Duration::ZERO, deadline: None })
    }

    /// Sets the limits of the exchange that follows.
    pub fn allow(&mut self, patience: Option<Duration>, grace: Duration) {
        self.deadline = patience.map(|patience| Instant::now() + patience);
        (self.grace, self.stopping_since) = (grace, None);
    }

    /// Identifies the run of the application at the other end, which was dialled at `address`.
    pub fn instance(&self, address: &AbciAddress) -> Instance {
        if let AbciAddress::Unix(path) = address {
            return Instance::behind_unix(path);
        }
        let [local, peer] =
            [self.inner.local_addr(), self.inner.peer_addr()].map(|end| end.ok()?.as_socket());
        local.zip(peer).map(|(local, peer)| Instance::behind_tcp(local, peer)).unwrap_or_default()
    }

    fn persist<T>(&mut self, mut step: impl FnMut(&mut socket2::Socket) -> io::Result<T>) -> io::Result<T> {
        loop {
            if self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
                return Err(io::Error::new(ErrorKind::TimedOut, "it did not answer in time"));
            }
            match step(&mut self.inner) {
                Err(error) if error.kind() == ErrorKind::WouldBlock && self.is_stopping.load(Relaxed) => {
                    if self.stopping_since.get_or_insert_with(Instant::now).elapsed() > self.grace {
                        return Err(io::Error::other("the node is stopping"));
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
        }
    }
}

fn dial_tcp(host_and_port: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("its name has no address"));
    for address in host_and_port.to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, DIAL_TIMEOUT));
    }
    let (stream, probes) =
        (outcome?, TcpKeepalive::new().with_time(PROBE_INTERVAL).with_interval(PROBE_INTERVAL));
    SockRef::from(&stream).set_tcp_keepalive(&probes)?;
    stream.set_nodelay(true).map(|()| stream)
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.persist(|socket| {
            // A server that leaves Nagle's algorithm on holds back Flush's answer until the one before is
            // acknowledged, which otherwise takes 40 ms. A Unix socket refuses the option.
            #[cfg(target_os = "linux")]
            let _ = socket.set_tcp_quickack(true);
            socket.read(buffer)
        })
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.persist(|socket| socket.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
