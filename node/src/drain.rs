//! How a running node comes to an orderly end.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use sheaf_actors::Handle;
use sheaf_types::Slot;
use tokio::time::sleep;

use crate::monitor::{Errand, Monitor};
use crate::stop::Stop;

const LONGEST_DRAIN: Duration = Duration::from_secs(10);
const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// A node that has reached its last slot stays for this many times Δ, as peers that are to stop there too may
/// still need its decisions and blocks.
const LINGER: u32 = 8;

/// Takes no more transactions, and waits for those that it has to commit, for as long as they can.
pub(crate) async fn drain(node: &Handle, monitor: &Monitor, stop: &Stop) {
    node.close_mempool();
    monitor.on_running(node, Some(Errand::Draining));
    let began = Instant::now();
    while node.mempool_bytes() > 0
        && began.elapsed() < LONGEST_DRAIN
        && !stop.is_interrupted()
        && monitor.diagnose(node).is_none_or(|problem| problem.lets_mempool_drain())
    {
        sleep(POLL_INTERVAL).await;
    }
}

/// Returns once the node has applied `last`, and its peers have had the time to.
pub(crate) async fn reach(last: Option<Slot>, node: &Handle, monitor: &Monitor) {
    let Some(last) = last else { match std::future::pending::<Infallible>().await {} };
    // This fails only without a sender, and `node` holds one.
    let _ = node.watch_head().wait_for(|head| head.position().0 >= last).await;
    node.close_mempool();
    monitor.on_running(node, Some(Errand::StoppingAt(last)));
    tracing::info!(slot = last.0, "reached the slot at which it was told to stop");
    sleep(LINGER * node.head().committee.parameters().delta).await;
}
