//! Warns in the log of a problem, and of a wrong clock, at a bounded rate.

use std::collections::HashMap;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{fmt, io};

use sheaf_actors::Handle;
use sheaf_node_core::diagnosis::{Problem, Seconds};

use super::Monitor;

const LOOK_INTERVAL: Duration = Duration::from_millis(250);
/// A shorter trouble, as while a peer restarts, is not worth a line.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// Starting or catching up is not worth a warning until it has lasted this long.
const PASSING_TIME: Duration = Duration::from_secs(30);
const REPEAT_INTERVAL: Duration = Duration::from_secs(30);
/// A time server corrects a working clock by far less than this.
const LEAP: Duration = Duration::from_secs(2);
const FAR_FROM_LEDGER_TIME: Duration = Duration::from_secs(30);

/// Its thread ends when it is dropped.
pub(crate) struct Alarms(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

#[derive(Default)]
struct Watcher {
    /// The present problem's code, and since when it has stood.
    standing: Option<(&'static str, Instant)>,
    /// The log's last word on problems is a warning.
    has_warned: bool,
    warned_at: HashMap<&'static str, Instant>,
    /// The wall clock's last reading, and when it was taken.
    clock: Option<(u64, Instant)>,
}

impl Alarms {
    pub fn start(monitor: Monitor) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let watch = move || {
            let mut watcher = Watcher::default();
            while stopped.recv_timeout(LOOK_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let problem = monitor.problem();
                monitor.node().inspect(|node| {
                    watcher.on_clock(node, problem.as_ref().is_none_or(Problem::leaves_node_ready))
                });
                watcher.on_problem(problem);
            }
        };
        Ok(Self(Some((stop, thread::Builder::new().name("alarms".into()).spawn(watch)?))))
    }
}

impl Drop for Alarms {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

impl Watcher {
    fn on_problem(&mut self, problem: Option<Problem>) {
        let Some(problem) = problem else {
            self.standing = None;
            if std::mem::take(&mut self.has_warned) {
                tracing::info!("the node is well again");
            }
            return;
        };
        let code = problem.code();
        self.standing.take_if(|(standing, _)| *standing != code);
        let lasted = self.standing.get_or_insert((code, Instant::now())).1.elapsed();
        let patience = match problem {
            _ if problem.is_passing() => PASSING_TIME,
            // The nodes of a new network come up one by one.
            Problem::NoQuorumConnected(_) | Problem::NoPeers(_) => 3 * SETTLING_TIME,
            // It has been seen for long enough already, and may come and go.
            Problem::SlowValidator { .. } => Duration::ZERO,
            _ => SETTLING_TIME,
        };
        self.has_warned |= lasted >= patience && self.warn(code, problem);
    }

    fn on_clock(&mut self, node: &Handle, is_committing: bool) {
        let now_ms = node.wall_clock_ms();
        if let Some((before_ms, at)) = self.clock.replace((now_ms, Instant::now())) {
            let (leap, direction) = difference(
                now_ms,
                before_ms.saturating_add(at.elapsed().as_millis() as u64),
                ["forward", "back"],
            );
            if leap.0 > LEAP {
                self.warn("clock_leap", format_args!(
                    "the wall clock has leapt {leap} {direction}; block timestamps follow only gradually, so restart the node if the new time is right"
                ));
            }
        }
        let ledger_ms = node.head().applied.map_or(0, |record| record.time_ms);
        let (offset, side) = difference(now_ms, ledger_ms, ["ahead of", "behind"]);
        if is_committing && ledger_ms > 0 && offset.0 > FAR_FROM_LEDGER_TIME + node.idle_interval() {
            self.warn("clock_offset", format_args!(
                "the wall clock is {offset} {side} ledger time; if it is wrong set it, and if it is right ledger time will converge once most validators' clocks are"
            ));
        }
    }

    /// Says whether it was time for this warning.
    fn warn(&mut self, code: &'static str, message: impl fmt::Display) -> bool {
        let is_due = self.warned_at.get(code).is_none_or(|at| at.elapsed() >= REPEAT_INTERVAL);
        if is_due {
            self.warned_at.insert(code, Instant::now());
            tracing::warn!(problem = code, "{message}");
        }
        is_due
    }
}

fn difference(a_ms: u64, b_ms: u64, [above, below]: [&str; 2]) -> (Seconds, &str) {
    (Seconds(Duration::from_millis(a_ms.abs_diff(b_ms))), if a_ms > b_ms { above } else { below })
}
