//! Stopping nodes and guardians.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use sysinfo::Signal;

use super::{Cluster, Kind, Manifest, Service, process};
use crate::output;

const PATIENCE: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    /// SIGTERM, and SIGKILL if that is not enough.
    Graceful,
    Kill,
}

impl Cluster {
    /// Stops these and waits until they are gone. Returns the names of those that were running.
    pub fn stop(&self, services: &[Service], manner: Manner) -> Result<Vec<String>> {
        self.update(|manifest| manifest.stop(services, manner))
    }

    /// Suspends a node's process, or lets it go on.
    pub fn freeze(&self, name: &str, is_frozen: bool) -> Result<()> {
        let (manifest, signal) = (self.manifest()?, if is_frozen { Signal::Stop } else { Signal::Continue });
        let service = manifest.service(name)?;
        manifest.pid(&service).map_or(Ok(()), |pid| process::signal(pid, &service, signal))
    }

    /// [`stop`](Self::stop) for everything. It also ends a foreground `up`, and any partition.
    pub fn down(&self, manner: Manner) -> Result<Vec<String>> {
        self.update(|manifest| {
            manifest.down = true;
            manifest.partition.clear();
            // First, so that nobody starts a node from it meanwhile.
            manifest.stop_together([&self.dashboard()].into_iter(), Manner::Kill)?;
            manifest.stop(&manifest.services(), manner)
        })
    }
}

impl Manifest {
    pub(super) fn stop(&mut self, services: &[Service], manner: Manner) -> Result<Vec<String>> {
        // Nodes first, so that none reports a lost guardian. One that will not die spares no guardian.
        let [nodes, guardians, apps] = [Kind::Node, Kind::Guardian, Kind::Application]
            .map(|kind| self.stop_together(services.iter().filter(|service| service.kind == kind), manner));
        Ok([nodes?, guardians?, apps?].concat())
    }

    fn stop_together<'a>(
        &mut self,
        services: impl Iterator<Item = &'a Service>,
        manner: Manner,
    ) -> Result<Vec<String>> {
        let mut running: Vec<_> =
            services.filter_map(|service| Some((service, self.pid(service)?))).collect();
        let stopped = running.iter().map(|(service, _)| service.name.clone()).collect();
        if manner == Manner::Graceful {
            self.signal_and_wait(&mut running, Signal::Term)?;
            for (Service { name, .. }, _) in &running {
                output::progress(format_args!("{name} has not stopped in {PATIENCE:?}; killing it"));
            }
        }
        self.signal_and_wait(&mut running, Signal::Kill)?;
        if let Some((service, _)) = running.first() {
            bail!("{} has outlived SIGKILL; check whether its disk is responding", service.name);
        }
        Ok(stopped)
    }

    /// Leaves in `running` those that did not end in time.
    fn signal_and_wait(&mut self, running: &mut Vec<(&Service, u32)>, signal: Signal) -> Result<()> {
        running.iter().try_for_each(|&(service, pid)| process::signal(pid, service, signal))?;
        let began = Instant::now();
        while !running.is_empty() && began.elapsed() < PATIENCE {
            thread::sleep(POLL);
            for (service, _) in running.extract_if(.., |(_, pid)| process::has_ended(*pid)) {
                self.set_pid(service, None);
            }
        }
        Ok(())
    }
}
