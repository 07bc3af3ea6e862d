//! The log of a node or a separate guardian. Lines reach standard error through a queue, so that a reader who has
//! stopped holds up nothing else.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use sheaf_config::LogFormat;
use tracing::Level;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

const MAX_QUEUED_LINES: usize = 1024;
const FLUSH_LIMIT: Duration = Duration::from_secs(1);

static UNWRITTEN: AtomicU64 = AtomicU64::new(0);
static DROPPED: AtomicU64 = AtomicU64::new(0);

/// The formatter writes each line with one call.
struct Queue(SyncSender<Vec<u8>>);

/// Logs Sheaf's own messages at `level`, and those of libraries at `library_level`.
pub fn start(
    level: Level,
    library_level: LevelFilter,
    format: LogFormat,
    sink: impl Write + Send + 'static,
) -> io::Result<()> {
    let (queue, queued) = mpsc::sync_channel(MAX_QUEUED_LINES);
    thread::Builder::new().name("log".into()).spawn(move || write_out(queued, sink))?;
    // The HTTP server logs an error for each malformed request, which any client can send.
    let filter = Targets::new()
        .with_default(library_level.min(level.into()))
        .with_target("actix_http", LevelFilter::OFF)
        .with_target("sheaf", level);
    let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(move || Queue(queue.clone()));
    let lines = match format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    // A program that embeds the node or the guardian may have set up logging of its own.
    let _ = tracing_subscriber::registry().with(lines).with(filter).try_init();
    Ok(())
}

/// Waits briefly for the queued lines to be written. Returns `false` if nobody reads them.
pub fn flush() -> bool {
    let since = Instant::now();
    while UNWRITTEN.load(Relaxed) > 0 && since.elapsed() < FLUSH_LIMIT {
        thread::sleep(Duration::from_millis(5));
    }
    UNWRITTEN.load(Relaxed) == 0
}

pub fn dropped_lines() -> u64 {
    DROPPED.load(Relaxed)
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        UNWRITTEN.fetch_add(1, Relaxed);
        if self.0.try_send(line.to_vec()).is_err() {
            UNWRITTEN.fetch_sub(1, Relaxed);
            DROPPED.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_out(lines: Receiver<Vec<u8>>, mut sink: impl Write) {
    let mut reported = 0;
    for line in lines {
        let is_written = sink.write_all(&line).is_ok();
        DROPPED.fetch_add((!is_written).into(), Relaxed);
        // The count is reported once the queue is empty, so that its own line finds room.
        if UNWRITTEN.fetch_sub(1, Relaxed) == 1 && is_written && dropped_lines() > reported {
            let dropped = dropped_lines() - reported;
            reported += dropped;
            tracing::warn!(dropped, "lines of this log were dropped, as standard error was not being read");
        }
    }
}
