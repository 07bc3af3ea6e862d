//! Shows how far catching up has got: as a bar on a terminal, and otherwise as a line now and then.

use std::convert::Infallible;
use std::io::{self, IsTerminal, Write};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use sheaf_actors::Handle;

const REFRESH_INTERVAL: Duration = Duration::from_millis(250);
const LINE_INTERVAL: Duration = Duration::from_secs(5);
const TEMPLATE: &str = "{msg} [{wide_bar}] {pos}/{len}, {eta} left";

static TERMINAL: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Standard error, with the bar kept below what is written.
pub(crate) struct AboveTheBar;

impl Write for AboveTheBar {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        TERMINAL.suspend(|| io::stderr().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

/// What is being fetched, how much of it is here, and how much there is.
fn stage(node: &Handle) -> Option<(&'static str, u64, u64)> {
    match node.restore_progress().download {
        Some((_, fetched, chunks)) => Some(("fetching a snapshot: chunk", fetched as u64, chunks as u64)),
        None if node.status().is_syncing => {
            Some(("catching up: slot", node.head().position().0.0, node.network_slot().0))
        }
        None => None,
    }
}

pub(crate) async fn show(node: Handle) -> Infallible {
    let mut shown: Option<(ProgressBar, Instant)> = None;
    loop {
        tokio::time::sleep(REFRESH_INTERVAL).await;
        let stage = stage(&node);
        // A bar that is dropped clears itself.
        shown.take_if(|(bar, _)| stage.is_none_or(|(what, ..)| what != bar.message()));
        let Some((what, done, total)) = stage else { continue };
        let (bar, logged_at) = shown.get_or_insert_with(|| (new_bar(what, done), Instant::now()));
        bar.set_length(total);
        bar.set_position(done);
        if !io::stderr().is_terminal() && logged_at.elapsed() >= LINE_INTERVAL {
            *logged_at = Instant::now();
            tracing::info!("{what} {done} of {total}, {:.0} a second", bar.per_sec());
        }
    }
}

fn new_bar(what: &'static str, done: u64) -> ProgressBar {
    let style = ProgressStyle::with_template(TEMPLATE).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar =
        ProgressBar::hidden().with_style(style.progress_chars("=> ")).with_message(what).with_position(done);
    bar.reset_eta();
    // Adding a bar waits for a line that is being written, which on a full pipe is for ever.
    if io::stderr().is_terminal() { TERMINAL.add(bar) } else { bar }
}
