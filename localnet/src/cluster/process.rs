//! A node's or a guardian's operating-system process.

use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use sysinfo::{
    Pid, Process, ProcessRefreshKind, ProcessStatus, ProcessesToUpdate, Signal, System, UpdateKind,
};

use super::Service;

const TRANSITION: Duration = Duration::from_secs(3);

/// A process that this command started.
pub struct Launched {
    pub service: Service,
    pub pid: u32,
    exit: Arc<OnceLock<ExitStatus>>,
    /// Where this run's part of the log begins.
    log_start: u64,
}

impl Launched {
    pub fn spawn(program: &Path, first_arguments: &[OsString], service: &Service) -> Result<Self> {
        let log_path = service.log_path();
        let log = File::options().create(true).append(true).open(&log_path);
        let log = log.with_context(|| format!("cannot open {}", log_path.display()))?;
        let log_start = log.metadata()?.len();
        let mut child = Command::new(program)
            .args(first_arguments)
            .args(service.arguments())
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log)
            // In a group of its own, it outlives the terminal and misses its Ctrl-C.
            .process_group(0)
            .spawn()
            .with_context(|| format!("cannot run {} as {}", program.display(), service.name))?;

        let exit = Arc::new(OnceLock::new());
        let launched = Self { service: service.clone(), pid: child.id(), exit: exit.clone(), log_start };
        thread::spawn(move || child.wait().map(|status| exit.set(status)));
        Ok(launched)
    }

    /// Fails, with its own last words, if it has exited.
    pub fn check_alive(&self) -> Result<()> {
        let Some(status) = self.exit.get() else { return Ok(()) };
        let (name, log) = (&self.service.name, self.service.log_path());
        bail!(
            "{name} did not start ({status}). Its log, {}, ends:\n{}",
            log.display(),
            self.service.last_words(self.log_start)
        )
    }
}

/// Whether `pid` is this very service, and not a zombie or a stranger that was given its number.
pub fn is_running(pid: u32, service: &Service) -> bool {
    // A process shows no arguments while it is born, and while it dies but still holds its ports.
    let began = Instant::now();
    while inspect(pid, |process| process.cmd().is_empty() && !is_spent(process)) == Some(true)
        && began.elapsed() < TRANSITION
    {
        thread::sleep(Duration::from_millis(2));
    }
    inspect(pid, |process| runs(process, service)).unwrap_or(false)
}

/// Signals `pid` if it is still this service.
pub fn signal(pid: u32, service: &Service, signal: Signal) -> Result<()> {
    let refused = inspect(pid, |process| runs(process, service) && process.kill_with(signal) != Some(true));
    ensure!(
        refused != Some(true) || !is_running(pid, service),
        "cannot signal {} (pid {pid}); run this as the user who started it",
        service.name
    );
    Ok(())
}

pub fn has_ended(pid: u32) -> bool {
    inspect(pid, is_spent).unwrap_or(true)
}

/// A field of the process's status, which only Linux has.
pub fn memory_mib(pid: u32, field: &str) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kib = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"))?;
    Some(kib.trim().parse::<f64>().ok()? / 1024.0)
}

fn runs(process: &Process, service: &Service) -> bool {
    process.status() != ProcessStatus::Zombie && service.is_run_by(process.cmd())
}

/// A zombie keeps its ports and locks until the last of its threads has gone.
fn is_spent(process: &Process) -> bool {
    let other_threads = process.tasks().into_iter().flatten().any(|&task| task != process.pid());
    matches!(process.status(), ProcessStatus::Zombie | ProcessStatus::Dead) && !other_threads
}

fn inspect<T>(pid: u32, look: impl FnOnce(&Process) -> T) -> Option<T> {
    let pid = Pid::from_u32(pid);
    let details = ProcessRefreshKind::nothing().with_cmd(UpdateKind::Always).with_tasks();
    let mut system = System::new();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), true, details);
    system.process(pid).map(look)
}
