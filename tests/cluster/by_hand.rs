//! Homes made with `sheaf` alone, in one directory and on loopback.

use std::fs;
use std::net::{TcpListener, UdpSocket};
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use sheaf_client::Client;
use tempfile::TempDir;

use crate::support::{Background, Permit, Run, end_epoch, scratch_dir, sheaf_path};

pub const NAMES: [&str; 4] = ["alice", "bob", "carol", "dave"];

/// Below the ports that `localnet` and outgoing connections use. Shared, so that no two tests get one port.
static NEXT_PORT: LazyLock<AtomicU16> = LazyLock::new(|| fastrand::u16(8_000..9_900).into());

/// Free for TCP and UDP.
pub fn free_address() -> String {
    let mut addresses = std::iter::repeat_with(|| format!("127.0.0.1:{}", NEXT_PORT.fetch_add(1, Relaxed)));
    addresses.find(|address| TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()).unwrap()
}

pub struct ByHand {
    scratch: TempDir,
    /// The `sheaf` binary that commands run.
    program: PathBuf,
    _permit: [Permit; 1],
}

impl ByHand {
    pub fn new() -> Self {
        Self::running(sheaf_path())
    }

    pub fn running(program: PathBuf) -> Self {
        Self { _permit: Permit::take(), scratch: scratch_dir(), program }
    }

    /// Makes later commands run another `sheaf` binary.
    pub fn switch_to(&mut self, program: PathBuf) {
        self.program = program;
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub fn sheaf(&self, args: &[&str]) -> Command {
        let mut command = Command::new(&self.program);
        command.args(args).current_dir(self.scratch.path());
        command
    }

    /// Makes a home whose API and peers share one port number.
    pub fn init(&self, name: &str, options: &[&str]) -> Client {
        let address = free_address();
        let mut init =
            self.sheaf(&["init", "--home", name, "--api-listen", &address, "--p2p-listen", &address]);
        init.args(options).succeeds();
        Client::new(&address).unwrap()
    }

    /// Gives these validators a genesis, and returns the line that holds its waypoint.
    pub fn found(&self, names: &[&str]) -> String {
        let validators = names.iter().map(|name| format!("{name}/validator.json"));
        let waypoint = self.sheaf(&["genesis", "build", "--chain-id", "by-hand"]).args(validators).succeeds();
        for name in names {
            fs::copy(self.path("genesis.json"), self.path(name).join("genesis.json")).unwrap();
        }
        waypoint
    }

    pub fn end_epoch(&self, operators: &[&str], node: &Client) {
        end_epoch(self.sheaf(&[]), node, operators.iter().map(|name| self.path(name)));
    }

    pub fn spawn(&self, args: &[&str], log: &str) -> Background {
        Background::spawn(&mut self.sheaf(args), &self.path(log).with_extension("log"))
    }

    pub fn run(&self, name: &str) -> Background {
        self.spawn(&["run", "--home", name], name)
    }
}
