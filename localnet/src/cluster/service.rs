//! What runs from a home: the node, and perhaps its guardian and its application. The dashboard runs from
//! the cluster's directory.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use sheaf_config::{GuardianMode, Home};

use super::{Manifest, Node};

const GUARDIAN_SUFFIX: &str = "-guardian";
const APP_SUFFIX: &str = "-app";
const LAST_LINES: usize = 15;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Node,
    Guardian,
    /// An instance of a Cosmos SDK chain's binary.
    Application,
    Dashboard,
}

#[derive(Clone, PartialEq)]
pub struct Service {
    /// `node0`, `node0-guardian` or `node0-app`.
    pub name: String,
    pub kind: Kind,
    pub node: String,
    pub home: PathBuf,
}

impl Service {
    pub fn log_path(&self) -> PathBuf {
        self.home.join(match self.kind {
            Kind::Node => "node.log",
            Kind::Guardian => "guardian.log",
            Kind::Application => "app.log",
            Kind::Dashboard => "dashboard.log",
        })
    }

    /// The last lines of the log, indented, and none from before byte `start`.
    pub fn last_words(&self, start: u64) -> String {
        let log = fs::read(self.log_path()).unwrap_or_default();
        let text = String::from_utf8_lossy(log.get(start as usize..).unwrap_or_default());
        let mut lines: Vec<_> = text.lines().rev().take(LAST_LINES).map(|line| format!("  {line}")).collect();
        lines.reverse();
        lines.join("\n")
    }

    /// The same for `localnet` and `sheaf`. An application has others before these.
    pub(super) fn arguments(&self) -> Vec<OsString> {
        if self.kind == Kind::Dashboard {
            return vec!["dashboard".into(), "--dir".into(), self.home.clone().into()];
        }
        if self.kind == Kind::Application {
            return vec!["--home".into(), self.home.join("app").into()];
        }
        let group = (self.kind == Kind::Guardian).then(|| "guardian".into());
        group.into_iter().chain(["run".into(), "--home".into(), self.home.clone().into()]).collect()
    }

    pub(super) fn is_run_by(&self, command: &[OsString]) -> bool {
        // A guardian's arguments end with its node's.
        let rest = command.strip_suffix(self.arguments().as_slice());
        rest.is_some_and(|rest| rest.last().is_none_or(|word| word != "guardian"))
    }
}

impl Node {
    pub fn service(&self, kind: Kind) -> Service {
        let suffix = match kind {
            Kind::Guardian => GUARDIAN_SUFFIX,
            Kind::Application => APP_SUFFIX,
            Kind::Node | Kind::Dashboard => "",
        };
        Service {
            name: format!("{}{suffix}", self.name),
            kind,
            node: self.name.clone(),
            home: self.home.clone(),
        }
    }

    /// The node comes last, after whatever it needs.
    pub fn services(&self) -> Vec<Service> {
        let guardian = self.has_guardian_process().then(|| self.service(Kind::Guardian));
        let app = self.app.as_ref().map(|_| self.service(Kind::Application));
        guardian.into_iter().chain(app).chain([self.service(Kind::Node)]).collect()
    }

    /// A guardian that was moved to another home is its owner's to run.
    pub fn has_guardian_process(&self) -> bool {
        let home = Home::new(&self.home);
        let is_separate = || home.load_config().is_ok_and(|config| config.guardian == GuardianMode::Process);
        self.guardian_pid.is_some() || home.guardian_dir().exists() && is_separate()
    }

    pub fn pid_of(&self, kind: Kind) -> Option<u32> {
        match kind {
            Kind::Guardian => self.guardian_pid,
            Kind::Application => self.app.as_ref()?.pid,
            Kind::Node | Kind::Dashboard => self.pid,
        }
    }

    pub(super) fn set_pid(&mut self, kind: Kind, pid: Option<u32>) {
        match kind {
            Kind::Guardian => self.guardian_pid = pid,
            Kind::Application => self.app.iter_mut().for_each(|app| app.pid = pid),
            Kind::Node | Kind::Dashboard => self.pid = pid,
        }
    }
}

impl Manifest {
    pub fn service(&self, name: &str) -> Result<Service> {
        if let Some(owner) = name.strip_suffix(APP_SUFFIX) {
            let node = self.node(owner)?;
            ensure!(
                node.app.is_some(),
                "localnet runs no application for {owner}; create the cluster with --cosmos"
            );
            return Ok(node.service(Kind::Application));
        }
        let Some(owner) = name.strip_suffix(GUARDIAN_SUFFIX) else {
            return Ok(self.node(name)?.service(Kind::Node));
        };
        let node = self.node(owner)?;
        ensure!(
            node.has_guardian_process(),
            "localnet runs no guardian process for {owner}; create the cluster with `--set guardian=process`"
        );
        Ok(node.service(Kind::Guardian))
    }

    /// All that `up` starts.
    pub fn services(&self) -> Vec<Service> {
        self.nodes.iter().flat_map(Node::services).collect()
    }

    pub fn pid(&self, service: &Service) -> Option<u32> {
        match service.kind {
            Kind::Dashboard => self.dashboard_pid,
            kind => self.node(&service.node).ok()?.pid_of(kind),
        }
    }

    pub(super) fn set_pid(&mut self, service: &Service, pid: Option<u32>) {
        if service.kind == Kind::Dashboard {
            self.dashboard_pid = pid;
        }
        let owners = self.nodes.iter_mut().filter(|node| node.name == service.node);
        owners.for_each(|node| node.set_pid(service.kind, pid));
    }
}
