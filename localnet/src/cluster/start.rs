//! Starting nodes, and waiting for them.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::join_all;

use super::process::Launched;
use super::{Cluster, Manifest, Manner, Node};
use crate::interrupt::Interrupt;

const POLL: Duration = Duration::from_millis(50);
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// The API answers. A node gets this far with no quorum.
    Answering,
    /// The node is caught up and has committed a slot. Of a byzantine node, only an answer is asked.
    Ready,
}

impl Cluster {
    /// Starts those of the named nodes that are down, and waits for all of them to reach `goal`.
    /// On any failure it stops again the ones that it started.
    pub async fn start(
        &self,
        names: &[String],
        goal: Goal,
        timeout: Duration,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let mut launched = Vec::new();
        let outcome = match self.launch(names, &mut launched) {
            Ok(()) => interrupt.guard(self.wait_for(names, goal, timeout, &launched)).await,
            Err(error) => Err(error),
        };
        if outcome.is_err() {
            let started: Vec<_> = launched.into_iter().map(|launched| launched.node.name).collect();
            self.stop(&started, Manner::Graceful)?;
        }
        outcome
    }

    fn launch(&self, names: &[String], launched: &mut Vec<Launched>) -> Result<()> {
        self.update(|manifest| {
            let program = match manifest.node_bin.clone() {
                Some(program) => program,
                None => {
                    std::env::current_exe().context("cannot find localnet's own path; pass --node-bin")?
                }
            };
            manifest.down = false;
            let plan = manifest.clone();
            for node in
                manifest.nodes.iter_mut().filter(|node| node.pid.is_none() && names.contains(&node.name))
            {
                plan.issue_orders(node)?;
                let process = Launched::spawn(&program, node)?;
                node.pid = Some(process.pid);
                launched.push(process);
            }
            Ok(())
        })
    }

    async fn wait_for(
        &self,
        names: &[String],
        goal: Goal,
        timeout: Duration,
        launched: &[Launched],
    ) -> Result<()> {
        let began = Instant::now();
        let manifest = self.manifest()?;
        let mut waiting = names.iter().map(|name| manifest.node(name)).collect::<Result<Vec<_>>>()?;
        loop {
            let reached = join_all(waiting.iter().map(|node| has_reached(node, &manifest, goal))).await;
            launched.iter().try_for_each(Launched::check_alive)?;
            waiting = waiting
                .into_iter()
                .zip(reached)
                .filter(|(_, reached)| !reached)
                .map(|(node, _)| node)
                .collect();
            let Some(first) = waiting.first() else { return Ok(()) };
            ensure!(
                began.elapsed() < timeout,
                "still waiting for {} after {}; read {}, or allow longer with --ready-timeout",
                waiting.iter().map(|node| node.name.as_str()).collect::<Vec<_>>().join(", "),
                humantime::format_duration(timeout),
                first.log_path().display(),
            );
            tokio::time::sleep(POLL).await;
        }
    }
}

async fn has_reached(node: &Node, manifest: &Manifest, goal: Goal) -> bool {
    let Ok(client) = node.client().map(|client| client.with_timeout(PROBE_TIMEOUT)) else { return false };
    // Another cluster's node may have taken the port.
    let answers = client
        .status()
        .await
        .is_ok_and(|status| status.name == node.name && status.chain_id == manifest.chain_id);
    let need_only_answer = goal == Goal::Answering || manifest.misbehaviour(node).is_some();
    answers && (need_only_answer || client.ready().await.unwrap_or(false))
}
