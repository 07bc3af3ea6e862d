//! The faults: one or two at a time, held for a moment and then lifted.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Result, bail};
use fastrand::Rng;
use serde::Serialize;
use tokio::time::{Instant, sleep};

use super::damage::{self, Damages, Victim};
use crate::cluster::{ClockOffset, Cluster, Goal, Manifest, Manner, Node, Service};
use crate::interrupt::Interrupt;
use crate::output;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Kill,
    KillAll,
    Pause,
    Partition,
    Slow,
    Clock,
    Damage,
}

/// Dealt in a new order each time round, so that a short run meets every kind.
const DECK: [Fault; 9] = [
    Fault::Kill,
    Fault::Kill,
    Fault::Kill,
    Fault::KillAll,
    Fault::Pause,
    Fault::Partition,
    Fault::Slow,
    Fault::Clock,
    Fault::Damage,
];

/// A clock is set wrong by one of these, either way.
const CLOCK_ERRORS_MS: [i64; 4] = [5_000, 600_000, 86_400_000, 365 * 86_400_000];
/// A wrong clock outlasts its own round, so that nodes restart with it.
const ROUNDS_OF_A_WRONG_CLOCK: u32 = 3;

#[derive(Default, Serialize)]
pub struct Inflicted {
    /// Of single nodes, counting each node of a whole-cluster kill.
    pub kills: u64,
    pub whole_cluster_kills: u64,
    pub pauses: u64,
    pub partitions: u64,
    pub slowdowns: u64,
    /// How often one clock or all were set wrong.
    pub wrong_clocks: u64,
    /// How often a file or a whole database was damaged.
    pub damaged_files: u64,
    pub damage: Damages,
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
    /// The clocks are put right after this many more rounds.
    rounds_of_wrong_clocks: u32,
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
            rounds_of_wrong_clocks: 0,
            patience,
            inflicted: Inflicted::default(),
        })
    }

    /// Leaves every node running and connected, with the right time.
    pub async fn run(mut self, duration: Duration) -> Result<Inflicted> {
        let (began, mut interrupt) = (Instant::now(), Interrupt::catch()?);
        loop {
            sleep(Duration::from_millis(self.rng.u64(500..3000))).await;
            self.check_only_the_killed_are_down()?;
            let quarter = (4.0 * began.elapsed().div_duration_f64(duration)) as usize;
            let Some(rss) = self.inflicted.rss_mib_by_quarter.get_mut(quarter) else {
                return self.put_clocks_right().map(|()| self.inflicted);
            };
            *rss = (*rss).max(self.cluster.rss_mib()?.unwrap_or(0.0) as u64);

            let mut faults: Vec<_> = (0..self.rng.usize(1..=2)).map(|_| self.deal()).collect();
            // Damage is over before the next fault begins. A paused node confirms no orders, and any orders end a
            // slowdown.
            faults.sort_by_key(|fault| {
                (*fault != Fault::Damage, !matches!(fault, Fault::Partition | Fault::Clock))
            });
            let mut done = Vec::new();
            for fault in faults {
                done.push(self.inflict(fault, &mut interrupt).await?);
            }
            output::progress(format_args!("{:>6.1} s  {}", began.elapsed().as_secs_f64(), done.join("; ")));
            sleep(Duration::from_millis(self.rng.u64(100..3000))).await;
            self.lift(&mut interrupt).await?;
        }
    }

    fn deal(&mut self) -> Fault {
        if self.deck.is_empty() {
            let can_shape_links = self.manifest.node_bin.is_none() && self.manifest.nodes.len() > 1;
            self.deck = DECK.into();
            self.deck.retain(|fault| match fault {
                Fault::Partition | Fault::Slow => can_shape_links,
                Fault::Clock => self.manifest.node_bin.is_none(),
                Fault::Damage => !damage::expendable(&self.manifest).is_empty(),
                Fault::Kill | Fault::KillAll | Fault::Pause => true,
            });
            self.rng.shuffle(&mut self.deck);
        }
        self.deck.pop().unwrap_or(Fault::Kill)
    }

    async fn inflict(&mut self, fault: Fault, interrupt: &mut Interrupt) -> Result<String> {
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
            Fault::Clock => {
                counts.wrong_clocks += 1;
                self.rounds_of_wrong_clocks = ROUNDS_OF_A_WRONG_CLOCK;
                let size = CLOCK_ERRORS_MS[self.rng.usize(..CLOCK_ERRORS_MS.len())];
                let offset = ClockOffset { millis: if self.rng.bool() { size } else { -size } };
                let (names, whose) = match self.rng.bool() {
                    true => (self.manifest.names(), "every node"),
                    false => (vec![name.clone()], name.as_str()),
                };
                cluster.set_clocks(&names, offset).map(|()| format!("set {whose}'s clock off by {offset}"))?
            }
            Fault::Damage => {
                counts.damaged_files += 1;
                let expendable = damage::expendable(&self.manifest);
                let node = &expendable[self.rng.usize(..expendable.len())];
                // The files differ from run to run, and choosing among them must not change the later faults.
                let mut rng = self.rng.fork();
                Victim { cluster, node, patience: self.patience, interrupt }
                    .damage(&mut rng, &mut counts.damage)
                    .await?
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
        self.cluster.start(&self.manifest.services(), Goal::Answering, self.patience, interrupt).await?;
        self.rounds_of_wrong_clocks = self.rounds_of_wrong_clocks.saturating_sub(1);
        if self.rounds_of_wrong_clocks == 0 { self.put_clocks_right() } else { Ok(()) }
    }

    fn put_clocks_right(&self) -> Result<()> {
        let wrong: Vec<_> = self.cluster.manifest()?.created_with.faults.clocks.into_keys().collect();
        self.cluster.set_clocks(&wrong, ClockOffset::default())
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
