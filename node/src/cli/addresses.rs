//! How the address that a node advertises and the one that it listens on follow from each other.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

/// Checks `--address` for the slips that would make a validator unreachable once it is in a genesis.
pub fn parse_advertised(text: &str) -> Result<String, String> {
    let is_usable = match text.parse::<SocketAddr>() {
        Ok(address) if address.ip().is_unspecified() => {
            return Err(format!("nobody can dial {}; give this host's own name or address", address.ip()));
        }
        Ok(_) => true,
        Err(_) => port_of(text).is_some() && text.matches([':', '[', ']']).count() == 1,
    };
    let expected = "expected HOST:PORT, such as alice.example.org:7000, 192.0.2.1:7000 or [2001:db8::1]:7000";
    if is_usable { Ok(text.to_owned()) } else { Err(expected.to_owned()) }
}

/// Every interface, in the family and on the port of the advertised address.
pub fn listener_for(advertised: &str) -> Option<SocketAddr> {
    let any: IpAddr =
        if is_ipv6(advertised) { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
    Some((any, port_of(advertised)?).into())
}

pub fn dialable(listen: SocketAddr) -> SocketAddr {
    if listen.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, listen.port()).into() } else { listen }
}

pub fn is_ipv6(address: &str) -> bool {
    address.parse().is_ok_and(|address: SocketAddr| address.is_ipv6())
}

fn port_of(address: &str) -> Option<u16> {
    address.rsplit_once(':')?.1.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_advertised_address_gets_a_listener_that_can_take_it() {
        for (advertised, listener) in [
            ("alice.example.org:7005", "0.0.0.0:7005"),
            ("192.0.2.1:7000", "0.0.0.0:7000"),
            ("[2001:db8::1]:7001", "[::]:7001"),
        ] {
            assert_eq!(listener_for(&parse_advertised(advertised).unwrap()), listener.parse().ok());
        }
    }

    #[test]
    fn an_address_that_nobody_could_dial_is_refused() {
        for slip in ["alice", "alice:", "2001:db8::1", "[2001:db8::1]", "[x]:1", "0.0.0.0:7000", "[::]:7000"]
        {
            assert!(parse_advertised(slip).is_err(), "{slip}");
        }
    }
}
