//! Sends the load, and records what the nodes answer and when.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use hdrhistogram::Histogram;
use sheaf_client::{Client, Error, ErrorCode};
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};

use super::meter::Meter;
use super::pauses::Commits;
use super::plan::{Plan, Rate, Schedule};
use super::workload::Workload;
use crate::output;

const COMMIT_TIMEOUT: Duration = Duration::from_secs(30);
/// Keeps a node that refuses at once from being asked again at once.
const BACK_OFF: Duration = Duration::from_millis(20);

pub enum Outcome {
    /// With each transaction's index in the log.
    Committed(Vec<u64>),
    /// The node took the batch, and had not committed it in time.
    TimedOut,
    /// The node did not take the batch.
    Refused,
    /// The connection failed, so the node may or may not have it.
    Unknown,
}

pub struct SentBatch {
    pub numbers: Range<u64>,
    /// False during the warm-up.
    pub counted: bool,
    pub outcome: Outcome,
}

pub struct Tally {
    pub batches: Vec<SentBatch>,
    /// This leaves out the clients of slow nodes, which are in `slow_latency_micros`.
    pub latency_micros: Histogram<u64>,
    pub slow_latency_micros: Histogram<u64>,
    pub commits: Commits,
    pub meter: Meter,
    /// Transactions that fell due while every connection was busy, and were still waiting at the end.
    pub unsent: u64,
    /// From the end of the warm-up to the end of the load or the last confirmation, whichever is later.
    pub elapsed: Duration,
}

struct Answer {
    node: usize,
    numbers: Range<u64>,
    counted: bool,
    sent_at: Instant,
    answered_at: Instant,
    /// Of the last to commit.
    slot: u64,
    indexes: Result<Vec<u64>, Error>,
}

struct Load<'a> {
    plan: &'a Plan,
    workload: Workload,
    nodes: &'a [Client],
    start: Instant,
    requests: JoinSet<Answer>,
    open_requests: Vec<usize>,
    next_node: usize,
    next_number: u64,
    warned: bool,
    tally: Tally,
}

pub async fn run(plan: &Plan, workload: Workload, nodes: &[Client]) -> Result<Tally> {
    let mut load = Load {
        plan,
        workload,
        nodes,
        start: Instant::now(),
        requests: JoinSet::new(),
        open_requests: vec![0; nodes.len()],
        next_node: 0,
        next_number: 0,
        warned: false,
        tally: Tally {
            batches: Vec::new(),
            latency_micros: Histogram::new(3)?,
            slow_latency_micros: Histogram::new(3)?,
            commits: Commits::default(),
            meter: Meter::new(plan.duration),
            unsent: 0,
            elapsed: plan.duration,
        },
    };
    match plan.rate {
        Rate::Fixed(schedule) => load.follow(schedule).await?,
        Rate::Max => load.saturate().await?,
    }
    while let Some(answer) = load.requests.join_next().await {
        load.record(answer?)?;
    }
    load.tally.meter.clear_line();
    Ok(load.tally)
}

impl Load<'_> {
    async fn follow(&mut self, schedule: Schedule) -> Result<()> {
        let first_counted = schedule.count_before(self.plan.warm_up);
        let total = schedule.count_before(self.plan.end());
        let mut ticks = interval(schedule.tick());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            ticks.tick().await;
            while let Some(answer) = self.requests.try_join_next() {
                self.record(answer?)?;
            }
            let now = self.start.elapsed();
            let due = schedule.count_before(now).min(total);
            self.send_up_to(due.min(first_counted), false);
            self.send_up_to(due, true);
            self.show_progress();
            if now >= self.plan.end() {
                self.tally.unsent = total - self.next_number.max(first_counted);
                return Ok(());
            }
        }
    }

    async fn saturate(&mut self) -> Result<()> {
        while self.start.elapsed() < self.plan.end() {
            self.send_up_to(u64::MAX, self.start.elapsed() >= self.plan.warm_up);
            if let Some(answer) = self.requests.join_next().await {
                self.record(answer?)?;
            }
            self.show_progress();
        }
        Ok(())
    }

    fn show_progress(&mut self) {
        let Tally { meter, latency_micros, slow_latency_micros, .. } = &mut self.tally;
        let confirmed = latency_micros.len() + slow_latency_micros.len();
        meter.show(self.start.elapsed().saturating_sub(self.plan.warm_up), confirmed, latency_micros);
    }

    /// Sends the transactions numbered below `end`, to the nodes in turn, while any has room.
    fn send_up_to(&mut self, end: u64, counted: bool) {
        while self.next_number < end {
            let mut in_turn = (self.next_node..self.nodes.len()).chain(0..self.next_node);
            let Some(node) = in_turn.find(|&node| self.open_requests[node] < self.plan.requests_per_node)
            else {
                return;
            };
            let free =
                self.nodes.len() * self.plan.requests_per_node - self.open_requests.iter().sum::<usize>();
            let numbers =
                self.next_number..self.next_number + self.plan.next_batch(end - self.next_number, free);
            self.next_number = numbers.end;
            self.next_node = (node + 1) % self.nodes.len();
            self.open_requests[node] += 1;

            let (client, workload, sent_at) = (self.nodes[node].clone(), self.workload, Instant::now());
            self.requests.spawn(async move {
                let results =
                    client.submit_batch_and_wait(workload.batch(numbers.clone()), COMMIT_TIMEOUT).await;
                let answered_at = Instant::now();
                if results.is_err() {
                    sleep(BACK_OFF).await;
                }
                let slot = results.iter().flatten().map(|result| result.slot).max().unwrap_or(0);
                let indexes = results.map(|results| results.iter().map(|result| result.index).collect());
                Answer { node, numbers, counted, sent_at, answered_at, slot, indexes }
            });
        }
    }

    fn record(&mut self, answer: Answer) -> Result<()> {
        self.open_requests[answer.node] -= 1;
        if answer.counted && answer.indexes.is_ok() {
            self.record_latency(&answer)?;
        }
        if let Some(heard) = (answer.answered_at - self.start).checked_sub(self.plan.warm_up) {
            self.tally.meter.record(heard, answer.indexes.as_ref().map_or(0, Vec::len) as u64);
        }
        let outcome = answer.indexes.map_or_else(|error| self.failure(&error), Outcome::Committed);
        self.tally.batches.push(SentBatch { numbers: answer.numbers, counted: answer.counted, outcome });
        Ok(())
    }

    fn record_latency(&mut self, answer: &Answer) -> Result<()> {
        let heard = answer.answered_at - self.start;
        self.tally.commits.record(answer.node, answer.slot, heard);
        self.tally.elapsed = self.tally.elapsed.max(heard.saturating_sub(self.plan.warm_up));
        let latencies = match self.plan.slow_nodes.contains(&answer.node) {
            true => &mut self.tally.slow_latency_micros,
            false => &mut self.tally.latency_micros,
        };
        for number in answer.numbers.clone() {
            let scheduled = match self.plan.rate {
                Rate::Fixed(schedule) => schedule.time_of(number),
                Rate::Max => answer.sent_at - self.start,
            };
            latencies.record(heard.saturating_sub(scheduled).as_micros() as u64)?;
        }
        Ok(())
    }

    fn failure(&mut self, error: &Error) -> Outcome {
        if !std::mem::replace(&mut self.warned, true) {
            self.tally.meter.clear_line();
            output::progress(format_args!("warning: the first request to fail: {error}"));
        }
        match error {
            Error::Api(error) if error.code == ErrorCode::Timeout => Outcome::TimedOut,
            Error::Api(error) if error.status < 500 => Outcome::Refused,
            Error::Unreachable { .. } => Outcome::Refused,
            _ => Outcome::Unknown,
        }
    }
}
