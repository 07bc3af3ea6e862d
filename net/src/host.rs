use std::net::{IpAddr, Ipv6Addr, SocketAddr};

/// Where a connection comes from: an IPv4 address, or an IPv6 /64, as one machine often has all of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Host(IpAddr);

impl Host {
    pub fn of(address: SocketAddr) -> Self {
        // A dual-stack socket reports IPv4 callers as IPv6 addresses, all within one /64.
        match address.ip().to_canonical() {
            IpAddr::V6(ip) if !ip.is_loopback() => Self(Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into()),
            ip => Self(ip),
        }
    }

    pub fn is_loopback(self) -> bool {
        self.0.is_loopback()
    }
}
