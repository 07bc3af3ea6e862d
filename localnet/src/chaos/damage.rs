//! Damages one node's database, sees that the node names the damage or needs no help, and applies the remedy of
//! docs/reference/storage.md.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use serde::Serialize;
use sheaf_config::Home;
use sheaf_node::StoppedNode;
use tokio::time::{Instant, sleep};

use super::harm;
use crate::cluster::{Cluster, Goal, Kind, Manifest, Manner, Node};
use crate::interrupt::Interrupt;

/// A node reads a large database back slowly, so after this long `db check` looks instead.
const TIME_TO_NOTICE: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(50);
const NAMES_DAMAGE: &str = "the database is damaged: ";
const NAMES_OLD_COPY: &str = "older than what the guardian has signed";

/// What came of the damage.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Damages {
    /// The node stopped, or would not start, and named the file.
    pub refused: u64,
    /// The node had not read the damaged part yet, and `db check` named the file.
    pub found_by_check: u64,
    /// The node needed no help: it had lost nothing, or fetched it back.
    pub recovered: u64,
}

/// Returns the nodes whose whole database the cluster can lose, with no other fault than those of chaos.
pub(super) fn expendable(manifest: &Manifest) -> Vec<Node> {
    let blueprint = &manifest.created_with;
    // An ABCI application would have to be reset along with the database.
    if !blueprint.faults.byzantine.is_empty() || !["kv", "none"].contains(&blueprint.app.as_str()) {
        return Vec::new();
    }
    let total: u128 = blueprint.stakes.iter().copied().map(u128::from).sum();
    let staked = manifest.nodes.iter().zip(&blueprint.stakes);
    staked.filter(|(_, stake)| 3 * u128::from(**stake) < total).map(|(node, _)| node.clone()).collect()
}

pub(super) struct Victim<'a> {
    pub cluster: &'a Cluster,
    pub node: &'a Node,
    pub patience: Duration,
    pub interrupt: &'a mut Interrupt,
}

impl Victim<'_> {
    /// Returns what happened in words, once the node has caught up again.
    pub async fn damage(&mut self, rng: &mut Rng, counts: &mut Damages) -> Result<String> {
        let name = &self.node.name;
        let log_start = fs::metadata(self.node.service(Kind::Node).log_path())?.len() as usize;
        let deed = self.harm(rng).await.with_context(|| format!("cannot damage the database of {name}"))?;
        let has_stopped = self.stops_by_itself().await?;
        self.kill()?;

        let (log, db) = (fs::read(self.node.service(Kind::Node).log_path())?, self.db());
        let log = String::from_utf8_lossy(log.get(log_start..).unwrap_or_default());
        let names_file = |text: &str| text.contains(&format!("{NAMES_DAMAGE}{}", db.display()));
        ensure!(
            !has_stopped || names_file(&log),
            "{name} stopped without naming the damage ({deed}):\n{log}"
        );
        let home = self.node.home.clone();
        let check = move || StoppedNode::open_read_only(&home)?.check(|_| {});
        let fault = tokio::task::spawn_blocking(check).await?.err().map(|fault| format!("{fault:#}"));
        if let Some(fault) = &fault {
            ensure!(names_file(fault), "`db check` does not name the damage to {name} ({deed}): {fault}");
            fs::remove_dir_all(&db).with_context(|| format!("cannot remove {}", db.display()))?;
        }
        let (count, outcome) = match (has_stopped, fault.is_some()) {
            (true, true) => (&mut counts.refused, "it stopped, and db/ is removed"),
            (true, false) => (&mut counts.refused, "it stopped, with nothing lost"),
            (false, true) => (&mut counts.found_by_check, "`db check` found it, and db/ is removed"),
            (false, false) if log.contains(NAMES_OLD_COPY) => (&mut counts.recovered, "it fetched the rest"),
            (false, false) => (&mut counts.recovered, "it needed no help"),
        };
        *count += 1;
        self.start().await?;
        self.catch_up().await.map(|()| format!("{name}: {deed}; {outcome}"))
    }

    /// Leaves the node running, unless it refuses to.
    async fn harm(&mut self, rng: &mut Rng) -> Result<String> {
        let db = self.db();
        let deed = match rng.u8(..5) {
            0 | 1 => return Ok(harm::spoil_a_file(&db, rng)? + " while it runs"),
            2 | 3 => {
                self.kill()?;
                harm::spoil_a_file(&db, rng)?
            }
            _ => {
                let older = db.with_extension("older");
                self.kill()?;
                harm::copy(&db, &older)?;
                self.start().await?;
                self.catch_up().await?;
                self.kill()?;
                fs::remove_dir_all(&db).and_then(|()| fs::rename(older, &db))?;
                "put an older db/ back".into()
            }
        };
        // The caller finds the reason for a refusal in the node's log.
        let _refusal = self.start().await;
        Ok(deed)
    }

    async fn stops_by_itself(&self) -> Result<bool> {
        let began = Instant::now();
        while self.cluster.manifest()?.pid(&self.node.service(Kind::Node)).is_some() {
            if began.elapsed() > TIME_TO_NOTICE {
                return Ok(false);
            }
            sleep(POLL).await;
        }
        Ok(true)
    }

    /// Until it has, another fault could destroy a second copy of something.
    async fn catch_up(&self) -> Result<()> {
        let mut goal = 0;
        for node in &self.cluster.manifest()?.nodes {
            goal = goal.max(node.client()?.status().await.map_or(0, |status| status.slot));
        }
        let (client, mut reached, mut advanced_at) = (self.node.client()?, 0, Instant::now());
        while reached <= goal {
            sleep(POLL).await;
            if let Some(status) = client.status().await.ok().filter(|status| status.slot > reached) {
                (reached, advanced_at) = (status.slot, Instant::now());
            }
            let name = &self.node.name;
            ensure!(advanced_at.elapsed() < self.patience, "{name} is stuck at slot {reached} of {goal}");
        }
        Ok(())
    }

    async fn start(&mut self) -> Result<()> {
        self.cluster
            .start(&[self.node.service(Kind::Node)], Goal::Answering, self.patience, self.interrupt)
            .await
    }

    fn kill(&self) -> Result<()> {
        self.cluster.stop(&[self.node.service(Kind::Node)], Manner::Kill).map(drop)
    }

    fn db(&self) -> PathBuf {
        Home::new(&self.node.home).db_dir()
    }
}
