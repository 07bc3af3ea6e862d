use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use sysinfo::{Pid, ProcessRefreshKind, ProcessStatus, ProcessesToUpdate, Signal, System, UpdateKind};

use super::eventually;

pub trait Run {
    /// Asserts success, and returns standard output.
    fn succeeds(&mut self) -> String;
    /// Asserts success with `--json`, and that standard output is one JSON value.
    fn json(&mut self) -> Value;
    /// Asserts an orderly failure whose message has all of `words`, and returns standard output.
    fn fails_saying(&mut self, words: &[&str]) -> String;
}

impl Run for Command {
    fn succeeds(&mut self) -> String {
        let output = self.output().unwrap();
        assert!(output.status.success(), "{self:?} failed:\n{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    fn json(&mut self) -> Value {
        let stdout = self.arg("--json").succeeds();
        serde_json::from_str(&stdout).unwrap_or_else(|error| panic!("{self:?}: {error} in:\n{stdout}"))
    }

    fn fails_saying(&mut self, words: &[&str]) -> String {
        let output = self.output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(1 | 2)), "{self:?} gave {}:\n{stderr}", output.status);
        assert!(!stderr.contains("panicked"), "{self:?} panicked:\n{stderr}");
        for word in words {
            assert!(stderr.contains(word), "{self:?} does not say {word:?}:\n{stderr}");
        }
        String::from_utf8(output.stdout).unwrap()
    }
}

/// A command that runs alongside the test, and is stopped when dropped.
pub struct Background {
    child: Child,
    output: PathBuf,
}

impl Background {
    /// Both of its output streams go to the file `output`.
    pub fn spawn(command: &mut Command, output: &Path) -> Self {
        let file = File::create(output).unwrap();
        let child = command.stdin(Stdio::null()).stdout(file.try_clone().unwrap()).stderr(file).spawn();
        Self { child: child.unwrap(), output: output.to_owned() }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.output).unwrap()).into_owned()
    }

    pub async fn until_it_says(&mut self, text: &str) {
        eventually(text, async || {
            let exited = self.child.try_wait().unwrap();
            let said = self.output().contains(text);
            assert!(said || exited.is_none(), "it exited before saying {text:?}:\n{}", self.output());
            said.then_some(())
        })
        .await;
    }

    pub fn signal(&mut self, signal: Signal) {
        if self.child.try_wait().unwrap().is_none() {
            look_up(self.pid()).process(Pid::from_u32(self.pid())).map(|process| process.kill_with(signal));
        }
    }

    pub async fn exit(&mut self) -> ExitStatus {
        eventually("a command to exit", async || self.child.try_wait().unwrap()).await
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // SIGTERM first, so that it can stop whatever it started.
        self.signal(Signal::Term);
        let began = Instant::now();
        while matches!(self.child.try_wait(), Ok(None)) && began.elapsed() < Duration::from_secs(20) {
            std::thread::sleep(Duration::from_millis(20));
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!(
                "--- {}\n{}",
                self.output.display(),
                fs::read_to_string(&self.output).unwrap_or_default()
            );
        }
    }
}

/// A process whose output the test handles by itself.
pub struct KilledOnDrop(pub Child);

impl Drop for KilledOnDrop {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

pub fn is_running(pid: u32) -> bool {
    look_up(pid).process(Pid::from_u32(pid)).is_some_and(|process| process.status() != ProcessStatus::Zombie)
}

/// Returns the binary that a process runs.
pub fn program_of(pid: u32) -> PathBuf {
    look_up(pid).process(Pid::from_u32(pid)).and_then(|process| process.exe()).unwrap().to_owned()
}

fn look_up(pid: u32) -> System {
    let mut system = System::new();
    let pids = [Pid::from_u32(pid)];
    let details = ProcessRefreshKind::nothing().with_exe(UpdateKind::Always);
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&pids), true, details);
    system
}
