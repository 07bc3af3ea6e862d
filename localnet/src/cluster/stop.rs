//! Stopping nodes.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use sysinfo::Signal;

use super::{Cluster, Manifest, Node, process};
use crate::output;

const PATIENCE: Duration = Duration::from_secs(15);
const POLL: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    /// SIGTERM, and SIGKILL if that is not enough.
    Graceful,
    Kill,
}

impl Cluster {
    /// Stops the named nodes and waits until they are gone. Returns those that were running.
    pub fn stop(&self, names: &[String], manner: Manner) -> Result<Vec<String>> {
        self.update(|manifest| stop_nodes(manifest, names, manner))
    }

    /// [`stop`](Self::stop) for every node. It also ends a foreground `up`, and any partition.
    pub fn down(&self, manner: Manner) -> Result<Vec<String>> {
        self.update(|manifest| {
            manifest.down = true;
            manifest.partition.clear();
            stop_nodes(manifest, &manifest.names(), manner)
        })
    }
}

fn stop_nodes(manifest: &mut Manifest, names: &[String], manner: Manner) -> Result<Vec<String>> {
    let mut running: Vec<_> =
        manifest.nodes.iter_mut().filter(|node| node.pid.is_some() && names.contains(&node.name)).collect();
    let stopped = running.iter().map(|node| node.name.clone()).collect();
    if manner == Manner::Graceful {
        signal_and_wait(&mut running, Signal::Term)?;
        for node in &running {
            output::progress(format_args!("{} has not stopped in {PATIENCE:?}; killing it", node.name));
        }
    }
    signal_and_wait(&mut running, Signal::Kill)?;
    if let Some(node) = running.first() {
        bail!("{} has outlived SIGKILL; check whether its disk is responding", node.name);
    }
    Ok(stopped)
}

/// Leaves in `running` the nodes that did not end in time.
fn signal_and_wait(running: &mut Vec<&mut Node>, signal: Signal) -> Result<()> {
    for node in running.iter() {
        node.pid.map_or(Ok(()), |pid| process::signal(pid, node, signal))?;
    }
    let began = Instant::now();
    while !running.is_empty() && began.elapsed() < PATIENCE {
        thread::sleep(POLL);
        running.retain_mut(|node| {
            node.pid = node.pid.filter(|&pid| !process::has_ended(pid));
            node.pid.is_some()
        });
    }
    Ok(())
}
