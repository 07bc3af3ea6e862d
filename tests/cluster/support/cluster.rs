use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use sheaf_client::Client;
use tempfile::TempDir;

use super::binaries::localnet_path;
use super::{Permit, Run, is_running, localnet, program_of, scratch_dir, until};

/// A `localnet` cluster that goes away with the test. A node is given by the number in its name.
pub struct Cluster {
    /// Runs `localnet reset` when its input closes, which happens even if this process is killed.
    janitor: Child,
    scratch: TempDir,
    _permit: Permit,
}

impl Cluster {
    /// Four ready nodes, unless `options` say otherwise.
    pub fn up(options: &[&str]) -> Self {
        let cluster = Self::planned();
        cluster.bring_up(options);
        cluster
    }

    /// A place for a cluster, with nothing in it yet.
    pub fn planned() -> Self {
        let [permit] = Permit::take();
        Self::with_permit(permit)
    }

    pub fn with_permit(permit: Permit) -> Self {
        let scratch = scratch_dir();
        let janitor = Command::new("sh")
            .args(["-c", r#"read -r _; exec "$0" reset --dir "$1""#])
            .args([localnet_path(), scratch.path().join("cluster")])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .process_group(0)
            .spawn();
        Self { janitor: janitor.unwrap(), scratch, _permit: permit }
    }

    pub fn bring_up(&self, options: &[&str]) -> String {
        self.localnet(&["up", "--detach"]).args(options).succeeds()
    }

    pub fn localnet(&self, args: &[&str]) -> Command {
        let mut command = localnet(args);
        command.arg("--dir").arg(self.dir());
        command
    }

    pub fn kill(&self, node: usize) {
        self.localnet(&["stop", &format!("node{node}"), "--kill"]).succeeds();
    }

    pub fn stop(&self, node: usize) {
        self.localnet(&["stop", &format!("node{node}")]).succeeds();
    }

    pub fn start(&self, node: usize) {
        self.localnet(&["start", &format!("node{node}")]).succeeds();
    }

    /// Starts a node that is down on another `sheaf` binary, and asserts that its process runs that one.
    pub fn start_on(&self, node: usize, program: &Path) {
        self.localnet(&["start", &format!("node{node}")]).arg("--node-bin").arg(program).succeeds();
        assert_eq!(self.program_of(node), program.canonicalize().unwrap());
    }

    /// Returns the binary that a running node's process runs.
    pub fn program_of(&self, node: usize) -> PathBuf {
        program_of(self.record(node)["pid"].as_u64().unwrap() as u32)
    }

    /// Kills every node with one command, so that none of them outlives the others by much.
    pub async fn kill_all_at_once(&self) {
        let pids = self.pids();
        assert_eq!(pids.len(), self.nodes().len(), "a node is down already");
        let mut kill = Command::new("sh");
        kill.args(["-c", r#"kill -9 "$@""#, "sh"]).args(pids.iter().map(u32::to_string)).succeeds();
        until("the nodes to die", async || !pids.iter().any(|&pid| is_running(pid))).await;
    }

    /// `localnet add`: a validator that signs or, with `--observer`, an observer that has caught up.
    pub fn add(&self, options: &[&str]) -> Client {
        client(&self.localnet(&["add"]).args(options).json())
    }

    pub fn remove(&self, node: usize) {
        self.localnet(&["remove", &format!("node{node}")]).succeeds();
    }

    /// Asserts that the running nodes agree on all that they still hold, and returns the report.
    pub fn verify(&self) -> Value {
        self.localnet(&["verify"]).json()
    }

    /// A directory for the test's own files, beside the cluster's.
    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    pub fn dir(&self) -> PathBuf {
        self.scratch().join("cluster")
    }

    pub fn home(&self, node: usize) -> PathBuf {
        self.record(node)["home"].as_str().unwrap().into()
    }

    /// Returns all that a node has logged.
    pub fn log(&self, node: usize) -> String {
        fs::read_to_string(self.home(node).join("node.log")).unwrap()
    }

    pub fn manifest(&self) -> Value {
        serde_json::from_slice(&fs::read(self.dir().join("cluster.json")).unwrap()).unwrap()
    }

    pub fn edit_manifest(&self, edit: impl FnOnce(&mut Value)) {
        let mut manifest = self.manifest();
        edit(&mut manifest);
        fs::write(self.dir().join("cluster.json"), manifest.to_string()).unwrap();
    }

    /// What `cluster.json` says of a node, which may have been removed.
    pub fn record(&self, node: usize) -> Value {
        let (manifest, name) = (self.manifest(), format!("node{node}"));
        let mut all = ["nodes", "removed"].into_iter().flat_map(|list| manifest[list].as_array().unwrap());
        all.find(|record| record["name"] == name).unwrap().clone()
    }

    /// Those that have not been removed.
    pub fn nodes(&self) -> Vec<Client> {
        self.of_each_node(|node| Some(client(node)))
    }

    /// The pids of the nodes that `cluster.json` says are running.
    pub fn pids(&self) -> Vec<u32> {
        self.of_each_node(|node| node["pid"].as_u64().map(|pid| pid as u32))
    }

    fn of_each_node<T>(&self, pick: impl FnMut(&Value) -> Option<T>) -> Vec<T> {
        self.manifest()["nodes"].as_array().unwrap().iter().filter_map(pick).collect()
    }

    fn show_logs(&self) {
        for home in fs::read_dir(self.dir()).into_iter().flatten().flatten() {
            for file in ["node.log", "guardian.log"] {
                let Ok(log) = fs::read_to_string(home.path().join(file)) else { continue };
                let lines: Vec<_> = log.lines().collect();
                let tail = lines[lines.len().saturating_sub(30)..].join("\n");
                eprintln!("--- {}/{file}\n{tail}", home.file_name().display());
            }
        }
    }
}

fn client(record: &Value) -> Client {
    Client::new(record["api"].as_str().unwrap()).unwrap()
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.show_logs();
        }
        // Waiting closes its input first.
        let _ = self.janitor.wait();
    }
}
