//! Runs sends when they fall due. It has a thread, as tokio's timers would add up to a millisecond to each.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result};
use parking_lot::{Condvar, Mutex};

type Job = Box<dyn FnOnce() + Send>;

pub struct DelayLine {
    queue: Mutex<Queue>,
    has_earlier: Condvar,
}

struct Queue {
    /// With their sizes. The serial number keeps jobs that are due together in order.
    jobs: BTreeMap<(Instant, u64), (usize, Job)>,
    serial: u64,
    room: usize,
}

impl DelayLine {
    /// Holds jobs whose sizes sum to `capacity` at most. The thread lasts as long as the process.
    pub fn spawn(name: &str, capacity: usize) -> Result<Arc<Self>> {
        let queue = Mutex::new(Queue { jobs: BTreeMap::new(), serial: 0, room: capacity });
        let line = Arc::new(Self { queue, has_earlier: Condvar::new() });
        let served = line.clone();
        let serve = move || {
            loop {
                served.next_due()();
            }
        };
        thread::Builder::new().name(name.into()).spawn(serve).context("cannot start a thread")?;
        Ok(line)
    }

    /// Drops the job if there is no room, as a router would.
    pub fn schedule(&self, due: Instant, size: usize, job: impl FnOnce() + Send + 'static) {
        let mut queue = self.queue.lock();
        let Some(room) = queue.room.checked_sub(size) else { return };
        let key = (due, queue.serial);
        (queue.room, queue.serial) = (room, key.1 + 1);
        if queue.jobs.first_key_value().is_none_or(|(first, _)| key < *first) {
            self.has_earlier.notify_one();
        }
        queue.jobs.insert(key, (size, Box::new(job)));
    }

    fn next_due(&self) -> Job {
        let mut queue = self.queue.lock();
        loop {
            match queue.jobs.first_entry() {
                Some(first) if first.key().0 <= Instant::now() => {
                    let (size, job) = first.remove();
                    queue.room += size;
                    return job;
                }
                Some(first) => {
                    let due = first.key().0;
                    self.has_earlier.wait_until(&mut queue, due);
                }
                None => self.has_earlier.wait(&mut queue),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    use super::*;

    #[test]
    fn jobs_run_in_order_never_early_and_only_while_there_is_room() -> Result<()> {
        let (line, (done, ran)) = (DelayLine::spawn("test", 10)?, mpsc::channel());
        let start = Instant::now();
        let schedule = |name: &'static str, millis, size| {
            let (done, due) = (done.clone(), start + Duration::from_millis(millis));
            line.schedule(due, size, move || _ = done.send((name, Instant::now() >= due)));
        };
        // Keeps the thread busy until all are queued.
        let (release, released) = mpsc::channel::<()>();
        line.schedule(start, 0, move || _ = released.recv());
        schedule("far off", 3_600_000, 1);
        schedule("second", 20, 3);
        schedule("third", 20, 3);
        schedule("too large", 5, 4);
        schedule("first", 10, 3);
        drop(release);

        let next = || ran.recv_timeout(Duration::from_secs(60));
        assert_eq!([next()?, next()?, next()?], [("first", true), ("second", true), ("third", true)]);
        schedule("in the room that they left", 30, 9);
        assert_eq!(next()?, ("in the room that they left", true));
        Ok(())
    }
}
