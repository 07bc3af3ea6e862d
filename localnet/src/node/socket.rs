//! Delay, loss and partitions on the datagrams that a node sends. Every node does the same, so they hold
//! in both directions.

use std::collections::HashMap;
use std::fmt;
use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::{Mutex, RwLock};
use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, UdpPoller};

use super::delay::DelayLine;
use crate::cluster::Impairment;

const MAX_DELAYED_BYTES: usize = 64 << 20;

/// A node's paths to its peers.
pub struct Links {
    link: Impairment,
    unreachable: RwLock<Vec<SocketAddr>>,
    timing: Mutex<Timing>,
    line: Arc<DelayLine>,
}

#[derive(Default)]
struct Timing {
    /// For these peers, this replaces the latency that all links share.
    latencies: HashMap<SocketAddr, Duration>,
    lag: Duration,
    /// When the last delayed datagram to each peer is due. None overtakes it, as QUIC would take that for loss.
    last_due: HashMap<SocketAddr, Instant>,
}

#[derive(Clone)]
struct FaultySocket {
    inner: Arc<dyn AsyncUdpSocket>,
    links: Arc<Links>,
}

impl Links {
    pub fn new(link: Impairment) -> Result<Self> {
        let line = DelayLine::spawn("latency", MAX_DELAYED_BYTES)?;
        Ok(Self { link, unreachable: RwLock::default(), timing: Mutex::default(), line })
    }

    pub fn wrap(self: Arc<Self>, inner: Arc<dyn AsyncUdpSocket>) -> Arc<dyn AsyncUdpSocket> {
        Arc::new(FaultySocket { inner, links: self })
    }

    /// Once it returns nothing more reaches `peers`, not even what is already delayed.
    pub fn cut(&self, peers: Vec<SocketAddr>) {
        *self.unreachable.write() = peers;
    }

    /// Sets the latency to each listed peer, and a lag that is added whoever the peer is.
    pub fn delay(&self, latencies: HashMap<SocketAddr, Duration>, lag: Duration) {
        let mut timing = self.timing.lock();
        (timing.latencies, timing.lag) = (latencies, lag);
    }

    /// Loses each datagram of a batch by itself. Only the last can be short, so the rest are still a batch.
    fn survivors(&self, transmit: &Transmit) -> Vec<u8> {
        let mut kept = Vec::with_capacity(transmit.contents.len());
        let datagrams = transmit.contents.chunks(transmit.segment_size.unwrap_or(usize::MAX));
        for datagram in datagrams.filter(|_| fastrand::f64() * 100.0 >= self.link.loss_percent) {
            kept.extend_from_slice(datagram);
        }
        kept
    }

    /// Returns when a datagram that is sent `now` should arrive.
    fn due(&self, peer: SocketAddr, now: Instant) -> Instant {
        let mut timing = self.timing.lock();
        let latency = timing.latencies.get(&peer).copied().unwrap_or(self.link.latency);
        // Near neighbours get less jitter, so that their mean delay is still the table's.
        let jitter = self.link.jitter.min(latency);
        let spread = Duration::from_nanos(fastrand::u64(..=2 * jitter.as_nanos() as u64));
        let drawn = now + (latency - jitter) + spread + timing.lag;
        let due = timing.last_due.get(&peer).map_or(drawn, |last| drawn.max(*last));
        if due > now {
            timing.last_due.insert(peer, due);
        }
        due
    }
}

impl FaultySocket {
    fn send_unless_cut(&self, transmit: &Transmit) -> io::Result<()> {
        // Held during the send, so that `cut` waits for it.
        let unreachable = self.links.unreachable.read();
        if unreachable.contains(&transmit.destination) { Ok(()) } else { self.inner.try_send(transmit) }
    }
}

impl AsyncUdpSocket for FaultySocket {
    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        // The clock is read first, so that copying the datagram is part of its delay and not added to it.
        let (links, now) = (&self.links, Instant::now());
        let due = links.due(transmit.destination, now);
        let is_prompt = due == now;
        if is_prompt && links.link.is_perfect() {
            return self.send_unless_cut(transmit);
        }
        let contents = links.survivors(transmit);
        if contents.is_empty() {
            return Ok(());
        }
        let (&Transmit { destination, ecn, src_ip, .. }, size) = (transmit, contents.len());
        let (socket, segment_size) = (self.clone(), transmit.segment_size.filter(|&segment| segment < size));
        let send = move || {
            socket.send_unless_cut(&Transmit { destination, ecn, contents: &contents, segment_size, src_ip })
        };
        if is_prompt {
            return send();
        }
        // A failure by then is one more lost packet.
        links.line.schedule(due, size, move || drop(send()));
        Ok(())
    }

    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        self.inner.clone().create_io_poller()
    }

    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        self.inner.poll_recv(context, buffers, meta)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.inner.local_addr()
    }

    fn max_transmit_segments(&self) -> usize {
        self.inner.max_transmit_segments()
    }

    fn max_receive_segments(&self) -> usize {
        self.inner.max_receive_segments()
    }

    fn may_fragment(&self) -> bool {
        self.inner.may_fragment()
    }
}

impl fmt::Debug for FaultySocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} with {}", self.inner, self.links.link)
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    const PEER: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 1);

    #[test]
    fn each_datagram_of_a_batch_is_lost_by_itself() -> Result<()> {
        fastrand::seed(1);
        let links = Links::new(Impairment { loss_percent: 25.0, ..Impairment::default() })?;
        let contents: Vec<u8> = (0..=200).flat_map(|number| [number; 4]).take(802).collect();
        let batch = Transmit {
            destination: PEER,
            ecn: None,
            contents: &contents,
            segment_size: Some(4),
            src_ip: None,
        };

        let kept = links.survivors(&batch);

        assert!((130..170).contains(&kept.chunks(4).count()), "{} bytes", kept.len());
        assert!(kept.is_sorted() && kept.chunks(4).all(|datagram| datagram.first() == datagram.last()));
        Ok(())
    }

    #[test]
    fn jitter_spans_its_range_and_reorders_nothing() -> Result<()> {
        fastrand::seed(1);
        let (ms, start) = (Duration::from_millis, Instant::now());
        let links = Links::new(Impairment { latency: ms(50), jitter: ms(10), loss_percent: 0.0 })?;

        let sparse = (0..1000).map(|number| start + ms(100 * number));
        let delays: Vec<_> = sparse.map(|now| (links.due(PEER, now) - now).as_millis()).collect();
        assert_eq!((delays.iter().min(), delays.iter().max()), (Some(&40), Some(&59)));

        let dense = (0..1000).map(|number| start + ms(100_000 + number));
        assert!(dense.map(|now| links.due(PEER, now)).is_sorted());
        Ok(())
    }

    #[test]
    fn lag_adds_to_each_peers_own_latency_and_its_end_reorders_nothing() -> Result<()> {
        let (ms, start, stranger) = (Duration::from_millis, Instant::now(), SocketAddr::new(PEER.ip(), 2));
        let links = Links::new(Impairment::default())?;

        links.delay([(PEER, ms(40))].into(), ms(300));
        assert_eq!([PEER, stranger].map(|peer| links.due(peer, start) - start), [ms(340), ms(300)]);

        links.delay([(PEER, ms(40))].into(), Duration::ZERO);
        assert_eq!(links.due(stranger, start + ms(1)) - start, ms(300));
        let later = start + ms(1000);
        assert_eq!([PEER, stranger].map(|peer| links.due(peer, later) - later), [ms(40), ms(0)]);
        Ok(())
    }

    #[test]
    fn jitter_shrinks_to_fit_a_near_peers_latency() -> Result<()> {
        fastrand::seed(1);
        let (ms, start) = (Duration::from_millis, Instant::now());
        let links = Links::new(Impairment { jitter: ms(10), ..Impairment::default() })?;
        links.delay([(PEER, ms(2))].into(), Duration::ZERO);

        let sparse = (0..1000).map(|number| start + ms(100 * number));
        let delays: Vec<_> = sparse.map(|now| (links.due(PEER, now) - now).as_millis()).collect();
        assert_eq!((delays.iter().min(), delays.iter().max()), (Some(&0), Some(&3)));
        Ok(())
    }
}
