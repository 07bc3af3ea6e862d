//! Runs the rule by which one of two nodes with the same identity yields, and by which a standby takes over.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use sheaf_actors::Handle;
use sheaf_config::{GuardianMode, Home, NodeConfig};
use sheaf_files::key_file::Seed;
use sheaf_node_core::{Failover, Seat};
use sheaf_safety::Request;
use sheaf_types::{CachedVerifier, Ed25519Key, Time};

use crate::monitor::{Errand, Monitor};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
const MOST_JITTER_MS: u64 = 500;

pub(crate) struct Standby {
    failover: Failover,
    home: Home,
    config: NodeConfig,
    started: Instant,
    /// The node goes by this secret key while it leaves its home's to another.
    spare_identity: [u8; 32],
}

impl Standby {
    pub fn new(home: &Home, config: &NodeConfig) -> Result<Self> {
        ensure!(
            !config.failover || config.guardian == GuardianMode::Process,
            "`failover` in node.toml needs `guardian = \"process\"`, with one guardian for both nodes: two copies of \
             the keys could sign twice"
        );
        let failover = Failover::new(config.failover, Duration::from_millis(fastrand::u64(..MOST_JITTER_MS)));
        let (home, config, spare_identity) = (home.clone(), config.clone(), Seed::generate()?.0);
        Ok(Self { failover, home, config, started: Instant::now(), spare_identity })
    }

    pub fn seat(&self) -> Seat {
        self.failover.seat()
    }

    /// Returns the secret key that takes the place of the home's, if one does.
    pub fn spare_identity(&self) -> Option<[u8; 32]> {
        (self.seat() == Seat::Yielded).then_some(self.spare_identity)
    }

    /// Returns once the node must start another engine, in the other seat.
    pub async fn until_seat_changes(&mut self, node: &Handle, monitor: &Monitor) -> Result<()> {
        let (mut epoch, mut identities) = (None, Vec::new());
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            let committee = node.head().committee;
            // A rotation adds a key, for the next epoch at the soonest.
            if epoch.replace(committee.epoch()) != Some(committee.epoch()) {
                identities = self.home.load_identities()?.iter().map(Ed25519Key::from_seed).collect();
            }
            let silence = Failover::silence(self.config.idle_interval, committee.parameters());
            let (seen, now) =
                (node.rivalry(&identities, monitor.is_stopping()), Time(self.started.elapsed()));
            if self.failover.step(seen, silence, now, || reaches_guardian(&self.home, &self.config)) {
                match (self.seat(), seen.is_refused_by_any) {
                    (Seat::Active, _) => {
                        tracing::warn!("no other node is running this validator, so this one takes over")
                    }
                    (Seat::Yielded, true) => {
                        tracing::warn!("another running node has this one's identity key, so this one yields")
                    }
                    (Seat::Yielded, false) => tracing::warn!(
                        "this node cannot reach its guardian, so it leaves the validator to its standby"
                    ),
                }
                return Ok(());
            }
            if self.config.failover && !seen.is_stopping {
                monitor.on_running(node, self.failover.lacks_guardian().then_some(Errand::AwaitingGuardian));
            }
        }
    }
}

/// This blocks for at most the link's timeout.
fn reaches_guardian(home: &Home, config: &NodeConfig) -> bool {
    let link = sheaf_guardian::open_link(home, config, CachedVerifier::default()).ok().flatten();
    link.is_some_and(|mut link| link.call(&[Request::ConsensusState]).is_ok())
}
