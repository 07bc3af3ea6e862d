//! What each client may ask for, so that one cannot crowd out the rest. A client is an IPv4 address or an IPv6 /64.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::api::error::{ApiError, Code};

/// A client that has been quiet may send this long's worth of requests at once.
const BURST: Duration = Duration::from_secs(1);
/// So many bytes of a body cost as much as a request does.
const BYTES_PER_REQUEST: f64 = 65_536.0;
/// So many connections past the limit get an answer that says why. Any more are closed unread.
const SPARE_CONNECTIONS: u32 = 8;
/// This is several times the connections that a node takes, so forgetting those without one always makes room.
const MAX_CLIENTS: usize = 1 << 16;

pub(in crate::api) struct Limits {
    /// Zero sets no limit, here and in `connections`.
    requests_per_second: u32,
    connections: u32,
    clients: Mutex<HashMap<IpAddr, Usage>>,
}

struct Usage {
    connections: u32,
    /// Each request takes its share of a second, and this is when those so far will have been paid for.
    paid_until: Instant,
}

/// One connection's claim on its client's limits, which ends when it is dropped.
pub(in crate::api) struct Visitor {
    limits: Arc<Limits>,
    client: IpAddr,
    /// The client had all its connections when this one came.
    pub is_surplus: bool,
}

impl Limits {
    pub fn new(requests_per_second: u32, connections: u32) -> Self {
        Self { requests_per_second, connections, clients: Mutex::default() }
    }

    pub fn are_on(&self) -> bool {
        self.requests_per_second > 0 || self.connections > 0
    }

    /// Returns `None` for a connection that is to be closed.
    pub fn connect(self: &Arc<Self>, address: IpAddr, now: Instant) -> Option<Visitor> {
        let (client, mut clients) = (client_of(address), self.clients.lock());
        if clients.len() >= MAX_CLIENTS {
            clients.retain(|_, usage| usage.connections > 0 || usage.paid_until > now);
            if clients.len() > MAX_CLIENTS / 2 {
                clients.retain(|_, usage| usage.connections > 0);
            }
        }
        let usage = clients.entry(client).or_insert(Usage { connections: 0, paid_until: now });
        let is_surplus = self.connections > 0 && usage.connections >= self.connections;
        if is_surplus && usage.connections >= self.connections + SPARE_CONNECTIONS {
            return None;
        }
        usage.connections += 1;
        Some(Visitor { limits: self.clone(), client, is_surplus })
    }
}

/// One subscriber is given a whole /64, and could otherwise be any number of clients.
fn client_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        ipv4 => ipv4,
    }
}

impl Visitor {
    /// Counts one request or JSON-RPC call, or refuses it.
    pub fn admit_request(&self) -> Result<(), ApiError> {
        let Limits { requests_per_second, connections, .. } = *self.limits;
        if self.is_surplus {
            let message =
                format!("this node lets one address hold {connections} connections; close or reuse some");
            return Err(ApiError::new(Code::RateLimited, message));
        }
        self.spend(Instant::now()).map_err(|wait| {
            let message = format!(
                "this node takes {requests_per_second} requests a second from one address; slow down"
            );
            ApiError::new(Code::RateLimited, message).retry_after(wait)
        })
    }

    /// A body is never cut off for its cost, or a large one could never pass. Later requests wait instead.
    pub fn charge_bytes(&self, bytes: usize) {
        self.charge(bytes as f64 / BYTES_PER_REQUEST, Instant::now());
    }

    /// Counts calls that came in a request which has been admitted.
    pub fn charge_requests(&self, count: usize) {
        self.charge(count as f64, Instant::now());
    }

    /// Fails with the time until a request would be admitted.
    fn spend(&self, now: Instant) -> Result<(), Duration> {
        let cost = self.cost(1.0);
        let mut clients = self.limits.clients.lock();
        let Some(usage) = clients.get_mut(&self.client) else { return Ok(()) };
        let paid_until = usage.paid_until.max(now) + cost;
        if paid_until > now + BURST {
            return Err(paid_until - (now + BURST));
        }
        usage.paid_until = paid_until;
        Ok(())
    }

    fn charge(&self, requests: f64, now: Instant) {
        if let Some(usage) = self.limits.clients.lock().get_mut(&self.client) {
            usage.paid_until = usage.paid_until.max(now) + self.cost(requests);
        }
    }

    fn cost(&self, requests: f64) -> Duration {
        BURST.checked_div(self.limits.requests_per_second).unwrap_or_default().mul_f64(requests)
    }
}

impl Drop for Visitor {
    fn drop(&mut self) {
        if let Some(usage) = self.limits.clients.lock().get_mut(&self.client) {
            usage.connections -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn visit(limits: &Arc<Limits>, address: &str, now: Instant) -> Option<Visitor> {
        limits.connect(address.parse().unwrap(), now)
    }

    fn admitted(visitor: &Visitor, now: Instant) -> usize {
        (0..1000).filter(|_| visitor.spend(now).is_ok()).count()
    }

    #[test]
    fn a_client_gets_a_seconds_requests_at_once_and_then_its_rate_whatever_its_connections() {
        let (limits, start) = (Arc::new(Limits::new(10, 0)), Instant::now());
        let at = |ms| start + Duration::from_millis(ms);
        assert_eq!(admitted(&visit(&limits, "2001:db8::1", start).unwrap(), start), 10);
        let same = visit(&limits, "2001:db8::2", start).unwrap();
        assert_eq!(same.spend(at(40)), Err(Duration::from_millis(60)));
        assert_eq!([at(300), at(60_000)].map(|now| admitted(&same, now)), [3, 10]);
        assert_eq!(admitted(&visit(&limits, "2001:db8:0:1::1", start).unwrap(), start), 10);
        assert_eq!(admitted(&visit(&limits, "192.0.2.1", start).unwrap(), start), 10);
        assert_eq!(admitted(&visit(&limits, "::ffff:192.0.2.1", start).unwrap(), start), 0);
        assert_eq!(admitted(&visit(&limits, "::ffff:192.0.2.2", start).unwrap(), start), 10);
    }

    #[test]
    fn a_large_body_is_paid_for_by_waiting() {
        let (limits, now) = (Arc::new(Limits::new(10, 0)), Instant::now());
        let visitor = visit(&limits, "192.0.2.1", now).unwrap();
        visitor.charge(39.0, now);
        assert_eq!(visitor.spend(now), Err(Duration::from_secs(3)));
    }

    #[test]
    fn connections_past_the_limit_are_refused_and_then_closed_until_some_end() {
        let (limits, now) = (Arc::new(Limits::new(0, 2)), Instant::now());
        let mut held: Vec<_> = (0..100).filter_map(|_| visit(&limits, "192.0.2.1", now)).collect();
        assert_eq!((held.len(), held.iter().filter(|each| each.admit_request().is_ok()).count()), (10, 2));
        assert_eq!(admitted(&held[0], now), 1000);
        held.truncate(1);
        assert!(!visit(&limits, "192.0.2.1", now).unwrap().is_surplus);
    }

    #[test]
    fn any_number_of_addresses_takes_bounded_memory_and_frees_no_connected_client() {
        let (limits, now) = (Arc::new(Limits::new(1, 0)), Instant::now());
        let connected = visit(&limits, "192.0.2.1", now).unwrap();
        assert_eq!(admitted(&connected, now), 1);
        for number in 0..3 * MAX_CLIENTS as u32 {
            limits.connect(IpAddr::V4(number.into()), now).unwrap().spend(now).unwrap();
        }
        assert!(limits.clients.lock().len() <= MAX_CLIENTS);
        assert_eq!(admitted(&connected, now), 0);
    }
}
