//! Changes a running cluster's validators as their operators would: by a signed motion.

mod quorum;
pub mod wait;

use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::future::join_all;
use sheaf_client::{Change, Charters, ErrorCode, Order, SystemTransaction};
use sheaf_config::{Home, read_operator_key};

pub use self::quorum::Seats;
use crate::cluster::{Manifest, Node};
use crate::output;

const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

/// The network's validators, and a node through which to change them.
pub struct Government<'a> {
    manifest: &'a Manifest,
    pub charters: Charters,
    pub gateway: &'a Node,
}

impl<'a> Government<'a> {
    /// Asks the honest node that is furthest ahead among those that can reach a quorum.
    pub async fn find(manifest: &'a Manifest) -> Result<Self> {
        let answers = join_all(manifest.honest().filter(|node| node.pid.is_some()).map(ask)).await;
        let best = answers.into_iter().flatten().max_by_key(|(node, slot, charters)| {
            let can_commit = Seats::of(&charters.current).have_quorum_beside(node, manifest);
            (charters.epoch, can_commit, *slot)
        });
        let (node, _, charters) =
            best.context("no node of the cluster answers; start it with `localnet up`")?;
        Ok(Self { manifest, charters, gateway: node })
    }

    pub fn has_validator(&self, name: &str) -> bool {
        self.charters.current.validators.iter().any(|validator| validator.name == name)
    }

    /// Commits what `changes` makes of the charters, with an end to the epoch. Returns the epoch from which it
    /// holds.
    pub async fn carry(mut self, changes: impl Fn(&Charters) -> Option<Change>) -> Result<u64> {
        let gateway = self.gateway.client()?;
        loop {
            let refusal = match gateway.submit_system(&self.motion(changes(&self.charters))).await {
                Ok(scheduled) => {
                    let (slot, epoch) = (scheduled.slot, scheduled.effective_epoch);
                    output::progress(format_args!(
                        "The motion committed in slot {slot}, and holds from epoch {epoch}"
                    ));
                    return Ok(epoch);
                }
                Err(error) if error.code() == Some(ErrorCode::ChangeRefused) => error,
                Err(error) => {
                    return Err(error).context("the motion has not committed; see `localnet status`");
                }
            };
            // Another command's motion may have come first.
            let fresh = gateway.charters().await?;
            if (&fresh.current, &fresh.next) == (&self.charters.current, &self.charters.next) {
                return Err(refusal.into());
            }
            self.charters = fresh;
        }
    }

    fn motion(&self, change: Option<Change>) -> SystemTransaction {
        let Charters { genesis, current, next, .. } = &self.charters;
        let order = Order::Motion(change.into_iter().chain([Change::EndEpoch]).collect());
        let mut motion = SystemTransaction::new(*genesis, next.motion_sequence, order);
        // The next set's operators too, as the epoch may end while the motion is on its way.
        for validator in current.validators.iter().chain(&next.validators) {
            let Ok(node) = self.manifest.node(&validator.name) else { continue };
            match read_operator_key(&Home::new(&node.home).operator_key_path()) {
                Ok(seed) => motion.approve(&seed),
                Err(error) => output::progress(format_args!("warning: {} cannot sign: {error}", node.name)),
            }
        }
        motion
    }
}

async fn ask(node: &Node) -> Option<(&Node, u64, Charters)> {
    let client = node.client().ok()?.with_timeout(PROBE_TIMEOUT);
    Some((node, client.status().await.ok()?.slot, client.charters().await.ok()?))
}
