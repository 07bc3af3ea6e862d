//! A separate guardian's log. Its own thread writes the lines, so a standard error that nobody reads holds up no
//! signature.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use sheaf_config::LogFormat;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::Error;

const MAX_QUEUED_LINES: usize = 1024;
/// A guardian that is stopping waits this long for its last lines to be written.
const FLUSH_LIMIT: Duration = Duration::from_secs(1);

/// Dropping it gives the queued lines a moment to be written.
pub(crate) struct Log(Arc<Counts>);

#[derive(Default)]
struct Counts {
    unwritten: AtomicU64,
    dropped: AtomicU64,
}

/// Each write is one whole line.
#[derive(Clone)]
struct Queue(SyncSender<Vec<u8>>, Arc<Counts>);

impl Log {
    /// Logs only Sheaf's own messages: an HTTP library's may quote a token.
    pub fn start(level: Level, format: LogFormat) -> Result<Self, Error> {
        let ((sender, receiver), counts) = (mpsc::sync_channel(MAX_QUEUED_LINES), Arc::<Counts>::default());
        let (queue, shared) = (Queue(sender, counts.clone()), counts.clone());
        let writer = thread::Builder::new().name("log".into()).spawn(move || write_out(&receiver, &shared));
        writer.map_err(|error| Error::Setup(format!("cannot start a thread: {error}")))?;
        let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(move || queue.clone());
        let lines = match format {
            LogFormat::Text => lines.boxed(),
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
        };
        // A program that embeds the guardian may have set up logging of its own.
        let _ = tracing_subscriber::registry()
            .with(lines)
            .with(Targets::new().with_target("sheaf", level))
            .try_init();
        Ok(Self(counts))
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let since = Instant::now();
        while self.0.unwritten.load(Relaxed) > 0 && since.elapsed() < FLUSH_LIMIT {
            thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.1.unwritten.fetch_add(1, Relaxed);
        if self.0.try_send(line.to_vec()).is_err() {
            self.1.unwritten.fetch_sub(1, Relaxed);
            self.1.dropped.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_out(lines: &Receiver<Vec<u8>>, counts: &Counts) {
    for line in lines {
        // There is nowhere left to report a failure to.
        let _ = io::stderr().write_all(&line);
        // The count is reported once the queue is empty, so that its own line finds room.
        if counts.unwritten.fetch_sub(1, Relaxed) == 1
            && let dropped @ 1.. = counts.dropped.swap(0, Relaxed)
        {
            tracing::warn!(dropped, "lines of this log were dropped, as standard error was not being read");
        }
    }
}
