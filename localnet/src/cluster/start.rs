//! Starting nodes and guardians, and waiting for them.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::join_all;
use sheaf_config::Home;
use sheaf_safety::Request;
use sheaf_types::CachedVerifier;

use super::process::Launched;
use super::{Cluster, Kind, Manifest, Manner, Node, Service};
use crate::interrupt::Interrupt;

const POLL: Duration = Duration::from_millis(50);
const GUARDIAN_PATIENCE: Duration = Duration::from_secs(3);
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// The API answers. A node gets this far with no quorum.
    Answering,
    /// The node is caught up and has committed a slot. Of a byzantine node, only an answer is asked.
    Ready,
}

impl Cluster {
    /// Starts those of `services` that are down, and waits for all of them to reach `goal`.
    /// On any failure it stops again the ones that it started.
    pub async fn start(
        &self,
        services: &[Service],
        goal: Goal,
        timeout: Duration,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        let mut launched = Vec::new();
        let outcome = match self.launch(services, &mut launched) {
            Ok(()) => interrupt.guard(self.wait_for(services, goal, timeout, &launched)).await,
            Err(error) => Err(error),
        };
        if outcome.is_err() {
            let started: Vec<_> = launched.into_iter().map(|launched| launched.service).collect();
            self.stop(&started, Manner::Graceful)?;
        }
        outcome
    }

    fn launch(&self, services: &[Service], launched: &mut Vec<Launched>) -> Result<()> {
        self.update(|manifest| {
            manifest.down = false;
            // A node that died in the middle of a block waits for its application's next run.
            let is_orphaned = |service: &&Service| {
                service.kind == Kind::Application
                    && manifest
                        .node(&service.node)
                        .is_ok_and(|node| node.pid.is_none() && services.contains(&node.service(Kind::Node)))
            };
            let orphans: Vec<_> = services.iter().filter(is_orphaned).cloned().collect();
            manifest.stop(&orphans, Manner::Graceful)?;
            for service in services {
                if manifest.pid(service).is_some() {
                    continue;
                }
                manifest.reinstate(&service.node);
                let node = manifest.node(&service.node)?;
                if service.kind == Kind::Node {
                    manifest.issue_orders(node)?;
                    manifest.introduce_peers(node)?;
                }
                let (program, first_arguments) = match (service.kind, manifest.node_bin_of(node)) {
                    (Kind::Application, _) => manifest.app_command(node)?,
                    (_, Some(program)) => (program.to_owned(), Vec::new()),
                    (_, None) => {
                        let own = std::env::current_exe()
                            .context("cannot find localnet's own path; pass --node-bin");
                        (own?, Vec::new())
                    }
                };
                let process = Launched::spawn(&program, &first_arguments, service)?;
                manifest.set_pid(service, Some(process.pid));
                launched.push(process);
            }
            Ok(())
        })
    }

    async fn wait_for(
        &self,
        services: &[Service],
        goal: Goal,
        timeout: Duration,
        launched: &[Launched],
    ) -> Result<()> {
        let began = Instant::now();
        let manifest = self.manifest()?;
        let mut waiting = services.iter().collect::<Vec<_>>();
        loop {
            let reached =
                join_all(waiting.iter().map(|service| has_reached(service, &manifest, goal, began))).await;
            launched.iter().try_for_each(Launched::check_alive)?;
            waiting = waiting
                .into_iter()
                .zip(reached)
                .filter(|(_, reached)| !reached)
                .map(|(service, _)| service)
                .collect();
            let Some(first) = waiting.first() else { return Ok(()) };
            ensure!(
                began.elapsed() < timeout,
                "still waiting for {} after {}; read {}, or allow longer with --ready-timeout",
                waiting.iter().map(|service| service.name.as_str()).collect::<Vec<_>>().join(", "),
                humantime::format_duration(timeout),
                first.log_path().display(),
            );
            tokio::time::sleep(POLL).await;
        }
    }
}

async fn has_reached(service: &Service, manifest: &Manifest, goal: Goal, began: Instant) -> bool {
    let Ok(node) = manifest.node(&service.node) else { return false };
    if service.kind == Kind::Node {
        return node_has_reached(node, manifest, goal, began).await;
    }
    if let (Kind::Application, Some(app)) = (service.kind, &node.app) {
        return tokio::net::TcpStream::connect(app.abci).await.is_ok();
    }
    let home = Home::new(&node.home);
    tokio::task::spawn_blocking(move || ask_guardian(&home).is_ok()).await.unwrap_or(false)
}

fn ask_guardian(home: &Home) -> Result<()> {
    let link = sheaf_guardian::open_link(home, &home.load_config()?, CachedVerifier::default())?;
    link.context("it has no guardian")?.call(&[Request::ConsensusState])?;
    Ok(())
}

async fn node_has_reached(node: &Node, manifest: &Manifest, goal: Goal, began: Instant) -> bool {
    let Ok(client) = node.client().map(|client| client.with_timeout(PROBE_TIMEOUT)) else { return false };
    // Another cluster's node may have taken the port.
    let Ok(status) = client.status().await else { return false };
    // A validator whose guardian will not sign, as after a recovery, may stay so for a whole epoch.
    let only_follows = began.elapsed() > GUARDIAN_PATIENCE
        && status.problem.is_some_and(|problem| problem.code == "not_signing");
    let need_only_answer = goal == Goal::Answering || manifest.misbehaviour(node).is_some() || only_follows;
    let is_ours = status.name == node.name && status.chain_id == manifest.chain_id;
    is_ours && (need_only_answer || client.ready().await.unwrap_or(false))
}
