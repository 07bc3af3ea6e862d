use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::ops::Range;

use anyhow::{Context, Result};

/// Below the ports that the system gives to outgoing connections, one of which could otherwise take
/// a stopped node's.
const PORTS: Range<u16> = 10_000..32_000;
const ATTEMPTS: usize = 200;

/// A run of loopback addresses that are free for both TCP and UDP. It starts at a random port, so
/// that clusters made at the same time, or stopped for now, seldom meet. It has none of `taken`.
pub fn free_addresses(count: usize, taken: &[SocketAddr]) -> Result<Vec<SocketAddr>> {
    let run = || {
        let ports = fastrand::u16(PORTS)..PORTS.end;
        ports.take(count).map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port))).collect::<Vec<_>>()
    };
    std::iter::repeat_with(run)
        .take(ATTEMPTS)
        .find(|addresses| {
            addresses.len() == count
                && addresses.iter().all(|address| !taken.contains(address) && is_free(address))
        })
        .with_context(|| format!("cannot find {count} free ports in {PORTS:?}; check that loopback is up"))
}

fn is_free(address: &SocketAddr) -> bool {
    TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()
}
