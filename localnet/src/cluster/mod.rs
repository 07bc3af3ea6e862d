//! A cluster's directory, and the processes that run from it.

mod blueprint;
mod byzantine;
mod clock;
mod cosmos;
mod create;
mod dashboard;
mod faults;
mod manifest;
mod membership;
mod misbehaviour;
mod node_bin;
mod orders;
mod partition;
mod process;
mod regions;
mod service;
mod slow;
mod start;
mod stop;
mod temporary;

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

pub use self::blueprint::{Blueprint, ClusterOptions, parse_apps, parse_setting};
pub use self::clock::ClockOffset;
pub use self::cosmos::{Account, Cosmos, CosmosOptions, Instance};
pub use self::faults::{Faults, Impairment};
pub use self::manifest::{Manifest, Node, Role};
pub use self::misbehaviour::Misbehaviour;
pub use self::node_bin::find_node_bin;
pub use self::service::{Kind, Service};
pub use self::start::Goal;
pub use self::stop::Manner;
pub use self::temporary::TemporaryClusterArgs;

pub struct Cluster {
    /// Canonical, as a node's process is recognised by the home in its arguments.
    dir: PathBuf,
}

impl Cluster {
    pub fn exists(dir: &Path) -> bool {
        dir.join(manifest::FILE_NAME).exists()
    }

    pub fn open(dir: &Path) -> Result<Self> {
        let shown = dir.display();
        ensure!(
            Self::exists(dir),
            "there is no cluster in {shown}; run `localnet up`, or name one with --dir"
        );
        Ok(Self { dir: fs::canonicalize(dir).with_context(|| format!("cannot open {shown}"))? })
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The cluster as it is now: a node has a pid only if it is running.
    pub fn manifest(&self) -> Result<Manifest> {
        self.update(|manifest| Ok(manifest.clone()))
    }

    /// The highest peak among the honest nodes that are running.
    pub fn peak_rss_mib(&self) -> Result<Option<f64>> {
        Ok(self
            .manifest()?
            .honest()
            .filter_map(|node| process::memory_mib(node.pid?, "VmHWM:"))
            .reduce(f64::max))
    }

    /// The most that any honest node has resident now.
    pub fn rss_mib(&self) -> Result<Option<f64>> {
        Ok(self
            .manifest()?
            .honest()
            .filter_map(|node| process::memory_mib(node.pid?, "VmRSS:"))
            .reduce(f64::max))
    }

    /// Stops the nodes and removes their homes and `cluster.json`. The directory goes only if that
    /// leaves it empty.
    pub fn remove(self) -> Result<()> {
        self.down(Manner::Kill)?;
        let _lock = self.lock()?;
        for node in Manifest::load(&self.dir)?.all() {
            match fs::remove_dir_all(&node.home) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                outcome => outcome.with_context(|| format!("cannot remove {}", node.home.display()))?,
            }
        }
        let _ = fs::remove_file(self.dashboard().log_path());
        let path = self.dir.join(manifest::FILE_NAME);
        fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
        let _ = fs::remove_dir(&self.dir);
        Ok(())
    }

    /// Changes `cluster.json`, one command at a time. What `change` did is saved even if it fails,
    /// as it may have started a process.
    fn update<T>(&self, change: impl FnOnce(&mut Manifest) -> Result<T>) -> Result<T> {
        let _lock = self.lock()?;
        let stored = Manifest::load(&self.dir)?;
        let mut manifest = stored.clone();
        for node in &mut manifest.nodes {
            for kind in [Kind::Node, Kind::Guardian, Kind::Application] {
                let service = node.service(kind);
                node.set_pid(kind, node.pid_of(kind).filter(|&pid| process::is_running(pid, &service)));
            }
        }
        manifest.dashboard_pid.take_if(|pid| !process::is_running(*pid, &self.dashboard()));
        let outcome = change(&mut manifest);
        if manifest != stored {
            manifest.save(&self.dir)?;
        }
        outcome
    }

    fn lock(&self) -> Result<File> {
        let locked = File::open(&self.dir).and_then(|dir| dir.lock().map(|()| dir));
        locked.with_context(|| format!("cannot lock {}", self.dir.display()))
    }
}
