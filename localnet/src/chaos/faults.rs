//! The faults: one or two at a time, held for a moment and then lifted.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Result, bail};
use fastrand::Rng;
use serde::Serialize;
use tokio::time::{Instant, sleep};

use crate::cluster::{Cluster, Goal, Manifest, Manner, Node, Service};
use crate::interrupt::Interrupt;
use crate::output;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Kill,
    KillAll,
    Pause,
    Partition,
    Slow,
}

/// Dealt in a new order each time round, so that a short run meets every kind.
const DECK: [Fault; 7] =
    [Fault::Kill, Fault::Kill, Fault::Kill, Fault::KillAll, Fault::Pause, Fault::Partition, Fault::Slow];

#[derive(Default, Serialize)]
pub struct Inflicted {
    /// Of single nodes, counting each node of a whole-cluster kill.
    pub kills: u64,
    pub whole_cluster_kills: u64,
    pub pauses: u64,
    pub partitions: u64,
    pub slowdowns: u64,
    /// The most that any node had resident in each quarter of the run.
    pub rss_mib_by_quarter: [u64; 4],
}

pub struct Tormentor<'a> {
    cluster: &'a Cluster,
    manifest: Manifest,
    rng: Rng,
    deck: Vec<Fault>,
    /// What is down on purpose.
    killed: Vec<String>,
    patience: Duration,
    inflicted: Inflicted,
}

impl<'a> Tormentor<'a> {
    pub fn new(cluster: &'a Cluster, seed: u64, patience: Duration) -> Result<Self> {
        let (manifest, rng) = (cluster.manifest()?, Rng::with_seed(seed));
        Ok(Self {
            cluster,
            manifest,
            rng,
            deck: Vec::new(),
            killed: Vec::new(),
            patience,
            inflicted: Inflicted::default(),
        })
    }

    /// Leaves every node running and connected.
    pub async fn run(mut self, duration: Duration) -> Result<Inflicted> {
        let (began, mut interrupt) = (Instant::now(), Interrupt::catch()?);
        loop {
            sleep(Duration::from_millis(self.rng.u64(500..3000))).await;
            self.check_only_the_killed_are_down()?;
            let quarter = (4.0 * began.elapsed().div_duration_f64(duration)) as usize;
            let Some(rss) = self.inflicted.rss_mib_by_quarter.get_mut(quarter) else {
                return Ok(self.inflicted);
            };
            *rss = (*rss).max(self.cluster.rss_mib()?.unwrap_or(0.0) as u64);

            let mut faults: Vec<_> = (0..self.rng.usize(1..=2)).map(|_| self.deal()).collect();
            // A paused node confirms no partition, and a partition's orders end a slowdown.
            faults.sort_by_key(|fault| *fault != Fault::Partition);
            let done = faults.into_iter().map(|fault| self.inflict(fault)).collect::<Result<Vec<_>>>()?;
            output::progress(format_args!("{:>6.1} s  {}", began.elapsed().as_secs_f64(), done.join("; ")));
            sleep(Duration::from_millis(self.rng.u64(100..3000))).await;
            self.lift(&mut interrupt).await?;
        }
    }

    fn deal(&mut self) -> Fault {
        if self.deck.is_empty() {
            let can_shape_links = self.manifest.node_bin.is_none() && self.manifest.nodes.len() > 1;
            self.deck = DECK.into();
            self.deck.retain(|fault| can_shape_links || !matches!(fault, Fault::Partition | Fault::Slow));
            self.rng.shuffle(&mut self.deck);
        }
        self.deck.pop().unwrap_or(Fault::Kill)
    }

    fn inflict(&mut self, fault: Fault) -> Result<String> {
        let mut nodes: Vec<Node> = self.manifest.nodes.clone();
        self.rng.shuffle(&mut nodes);
        let (cluster, counts, victim @ Node { name, .. }) = (self.cluster, &mut self.inflicted, &nodes[0]);
        Ok(match fault {
            Fault::Kill | Fault::KillAll => {
                let victims = if fault == Fault::Kill { &nodes[..1] } else { &nodes };
                let stopped =
                    cluster.stop(&Vec::from_iter(victims.iter().flat_map(Node::services)), Manner::Kill)?;
                counts.kills += victims.iter().filter(|node| stopped.contains(&node.name)).count() as u64;
                counts.whole_cluster_kills += u64::from(fault == Fault::KillAll);
                self.killed.extend(stopped);
                format!("kill {}", if fault == Fault::Kill { name } else { "every node" })
            }
            Fault::Pause => {
                counts.pauses += 1;
                cluster.freeze(name, true).map(|()| format!("pause {name}"))?
            }
            Fault::Partition => {
                counts.partitions += 1;
                let side: Vec<_> = nodes
                    .iter()
                    .map(|node| &node.name[..])
                    .take(self.rng.usize(1..=nodes.len() / 2))
                    .collect();
                cluster.partition(side.iter().map(|name| (*name).to_owned()).collect())?;
                format!("cut off {}", side.join(", "))
            }
            Fault::Slow => {
                counts.slowdowns += 1;
                let lag = Duration::from_millis(self.rng.u64(50..700));
                cluster.slow_briefly(victim, lag).map(|()| format!("slow {name} by {lag:?}"))?
            }
        })
    }

    async fn lift(&mut self, interrupt: &mut Interrupt) -> Result<()> {
        self.manifest.nodes.iter().try_for_each(|node| self.cluster.freeze(&node.name, false))?;
        if self.manifest.node_bin.is_none() {
            self.cluster.partition(BTreeSet::new())?;
        }
        self.check_only_the_killed_are_down()?;
        self.killed.clear();
        self.cluster.start(&self.manifest.services(), Goal::Answering, self.patience, interrupt).await
    }

    fn check_only_the_killed_are_down(&self) -> Result<()> {
        let now = self.cluster.manifest()?;
        let has_died = |service: &Service| now.pid(service).is_none() && !self.killed.contains(&service.name);
        match now.services().into_iter().find(has_died) {
            Some(dead) => bail!("{} died by itself. Its log ends:\n{}", dead.name, dead.last_words(0)),
            None => Ok(()),
        }
    }
}
