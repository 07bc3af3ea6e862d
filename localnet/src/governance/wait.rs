//! Waits for a node to take its part in a change. Each wait lasts as long as the node makes progress.

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use sheaf_client::{Client, Status};

use crate::cluster::{Cluster, Kind, Node};
use crate::output;

const POLL: Duration = Duration::from_millis(50);
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// A mempool that clients keep filling is never seen empty.
const DRAIN_TIME: Duration = Duration::from_secs(2);

pub struct Watch<'a> {
    pub cluster: &'a Cluster,
    pub node: &'a Node,
    /// How long the node may go without progress.
    pub timeout: Duration,
}

enum Step {
    Done,
    /// The timeout starts again whenever `mark` changes.
    Pending {
        mark: u64,
        detail: String,
    },
}

impl Watch<'_> {
    /// Until it has all that `leader` has now, and keeps up.
    pub async fn caught_up(&self, leader: &Client) -> Result<()> {
        let goal = leader.status().await?.slot;
        let step = async |client: &Client, Status { slot, network_slot, epoch, .. }| {
            let detail = format!("slot {slot} of {}, epoch {epoch}", goal.max(network_slot));
            Ok(Step::unless(slot >= goal && client.ready().await?, slot, detail))
        };
        self.until("catch up", step).await
    }

    /// Until a block of its own has committed in `epoch` or later.
    pub async fn signing(&self, epoch: u64) -> Result<()> {
        let step = async |client: &Client, status: Status| {
            if status.epoch < epoch {
                return Ok(Step::before(epoch, &status));
            }
            let mut entries = client.slot(status.slot).await?.into_iter().flat_map(|slot| slot.entries);
            let has_block = entries.any(|entry| entry.validator == self.node.name && entry.block.is_some());
            let detail = status.not_signing.unwrap_or_else(|| "no block of its own has committed".to_owned());
            Ok(Step::unless(has_block, 0, detail))
        };
        self.until("sign", step).await
    }

    pub async fn entered(&self, epoch: u64) -> Result<()> {
        let step = async |_: &Client, status: Status| {
            Ok(if status.epoch >= epoch { Step::Done } else { Step::before(epoch, &status) })
        };
        self.until("enter the new epoch", step).await
    }

    /// Until its mempool is empty, or it is clearly forwarding. An observer that is told to stop closes its
    /// API, and then forwards the rest.
    pub async fn drained(&self) -> Result<()> {
        let began = Instant::now();
        let step = async |client: &Client, Status { mempool_bytes, .. }| {
            let is_done = mempool_bytes == 0 || began.elapsed() > DRAIN_TIME && client.ready().await?;
            Ok(Step::unless(is_done, 0, format!("{mempool_bytes} bytes have not committed")))
        };
        self.until("hand over its transactions", step).await
    }

    async fn until(&self, goal: &str, step: impl AsyncFn(&Client, Status) -> Result<Step>) -> Result<()> {
        let (client, service) = (self.node.client()?, self.node.service(Kind::Node));
        let (name, log) = (&service.name, service.log_path());
        let (mut last_mark, mut moved_at, mut reported_at) = (0, Instant::now(), Instant::now());
        loop {
            let (mark, detail) = match async { step(&client, client.status().await?).await }.await {
                Ok(Step::Done) => return Ok(()),
                Ok(Step::Pending { mark, detail }) => (mark, detail),
                Err(_) if self.cluster.manifest()?.pid(&service).is_none() => {
                    bail!("{name} has stopped. Its log, {}, ends:\n{}", log.display(), service.last_words(0))
                }
                Err(error) => (last_mark, error.to_string()),
            };
            if mark != last_mark {
                (last_mark, moved_at) = (mark, Instant::now());
            }
            ensure!(
                moved_at.elapsed() < self.timeout,
                "{name} did not {goal} in {}: {detail}; see `localnet status` and {}, or allow longer with \
                 --ready-timeout",
                humantime::format_duration(self.timeout),
                log.display()
            );
            if reported_at.elapsed() >= REPORT_INTERVAL {
                output::progress(format_args!("Waiting for {name} to {goal}: {detail}"));
                reported_at = Instant::now();
            }
            tokio::time::sleep(POLL).await;
        }
    }
}

impl Step {
    fn unless(is_done: bool, mark: u64, detail: String) -> Self {
        if is_done { Self::Done } else { Self::Pending { mark, detail } }
    }

    fn before(epoch: u64, status: &Status) -> Self {
        let detail = format!("it is at slot {}, before epoch {epoch}", status.slot);
        Self::Pending { mark: status.slot, detail }
    }
}
