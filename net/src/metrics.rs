use std::sync::Arc;

use prometheus::{
    GaugeVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, core::Collector,
};
use quinn::PathStats;

use crate::{Channel, limits::Role};

/// What waits in the queues of one channel and direction, summed over peers.
pub(crate) struct Depth {
    pub frames: IntGauge,
    pub bytes: IntGauge,
}

/// One direction of one channel.
pub(crate) struct Flow {
    frames: IntCounter,
    bytes: IntCounter,
    pub depth: Arc<Depth>,
}

impl Flow {
    pub fn count(&self, length: usize) {
        self.frames.inc();
        self.bytes.inc_by(length as u64);
    }
}

/// Labels are resolved once, so that counting a frame takes no lock.
pub(crate) struct ChannelMetrics {
    pub sent: Flow,
    pub received: Flow,
    pub dropped_disconnected: IntCounter,
    pub dropped_full: IntCounter,
    pub dropped_oversized: IntCounter,
    pub dropped_skipped: IntCounter,
}

pub(crate) struct Metrics {
    channels: [ChannelMetrics; 3],
    peers: IntGauge,
    guests: IntGauge,
    pub connections: IntCounter,
    pub refusals: IntCounterVec,
    rtt: GaugeVec,
    mtu: IntGaugeVec,
    lost_packets: IntCounterVec,
}

impl Metrics {
    pub fn register(registry: &Registry) -> prometheus::Result<Self> {
        let opts = |name: &str, help: &str| Opts::new(name, help).namespace("sheaf_net");
        let counters =
            |name, help, labels: &[&str]| add(registry, IntCounterVec::new(opts(name, help), labels)?);
        let gauges = |name, help, labels: &[&str]| add(registry, IntGaugeVec::new(opts(name, help), labels)?);

        let by_flow = ["channel", "direction"];
        let frames = counters("frames_total", "Frames sent or received", &by_flow)?;
        let bytes = counters("bytes_total", "Bytes of frames sent or received", &by_flow)?;
        let queued_frames = gauges("queued_frames", "Frames waiting to be sent or handled", &by_flow)?;
        let queued_bytes = gauges("queued_bytes", "Bytes waiting to be sent or handled", &by_flow)?;
        let dropped =
            counters("dropped_frames_total", "Frames that were never queued", &["channel", "reason"])?;
        let flow = |labels: [&str; 2]| Flow {
            frames: frames.with_label_values(&labels),
            bytes: bytes.with_label_values(&labels),
            depth: Arc::new(Depth {
                frames: queued_frames.with_label_values(&labels),
                bytes: queued_bytes.with_label_values(&labels),
            }),
        };
        let channels = Channel::ALL.map(Channel::name).map(|name| ChannelMetrics {
            sent: flow([name, "out"]),
            received: flow([name, "in"]),
            dropped_disconnected: dropped.with_label_values(&[name, "disconnected"]),
            dropped_full: dropped.with_label_values(&[name, "full"]),
            dropped_oversized: dropped.with_label_values(&[name, "oversized"]),
            dropped_skipped: dropped.with_label_values(&[name, "skipped"]),
        });

        Ok(Self {
            channels,
            peers: add(registry, IntGauge::with_opts(opts("peers", "Listed peers connected now"))?)?,
            guests: add(registry, IntGauge::with_opts(opts("guests", "Guests connected now"))?)?,
            connections: add(
                registry,
                IntCounter::with_opts(opts("connections_total", "Connections made"))?,
            )?,
            refusals: counters("refusals_total", "Connections refused by either end", &["reason"])?,
            rtt: add(registry, GaugeVec::new(opts("rtt_seconds", "Smoothed round-trip time"), &["peer"])?)?,
            mtu: gauges("mtu_bytes", "Largest datagram that the path carries", &["peer"])?,
            lost_packets: counters("lost_packets_total", "Packets that QUIC declared lost", &["peer"])?,
        })
    }

    pub fn channel(&self, channel: Channel) -> &ChannelMetrics {
        &self.channels[channel.index()]
    }

    pub fn connected(&self, role: Role) -> &IntGauge {
        match role {
            Role::Listed => &self.peers,
            Role::Guest => &self.guests,
        }
    }

    pub fn record_path(&self, name: &str, path: &PathStats, new_losses: u64) {
        self.rtt.with_label_values(&[name]).set(path.rtt.as_secs_f64());
        self.mtu.with_label_values(&[name]).set(path.current_mtu.into());
        self.lost_packets.with_label_values(&[name]).inc_by(new_losses);
    }

    pub fn forget_path(&self, name: &str) {
        // These fail only for a peer that was never sampled.
        let _ = self.rtt.remove_label_values(&[name]);
        let _ = self.mtu.remove_label_values(&[name]);
        let _ = self.lost_packets.remove_label_values(&[name]);
    }
}

fn add<C: Collector + Clone + 'static>(registry: &Registry, collector: C) -> prometheus::Result<C> {
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}
