//! Confirmations over time, and the line that shows them while the load runs.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use hdrhistogram::Histogram;

const MIN_STEP: Duration = Duration::from_millis(250);
const MAX_STEPS: u32 = 400;
/// Where the line cannot be redrawn.
const LINE_INTERVAL: Duration = Duration::from_secs(5);

pub struct Meter {
    duration: Duration,
    step: Duration,
    /// How many were confirmed in each step since the warm-up.
    counts: Vec<u64>,
    /// When the line was last shown, and how many had been confirmed by then.
    shown: (Duration, u64),
    is_terminal: bool,
}

impl Meter {
    pub fn new(duration: Duration) -> Self {
        let (step, is_terminal) = (MIN_STEP.max(duration / MAX_STEPS), io::stderr().is_terminal());
        let counts = vec![0; duration.div_duration_f64(step) as usize];
        Self { duration, step, counts, shown: (Duration::ZERO, 0), is_terminal }
    }

    pub fn record(&mut self, heard: Duration, count: u64) {
        if let Some(step) = self.counts.get_mut(heard.div_duration_f64(self.step) as usize) {
            *step += count;
        }
    }

    /// Seconds, and transactions a second.
    pub fn series(&self) -> Vec<(f64, f64)> {
        let step = self.step.as_secs_f64();
        (0..)
            .zip(&self.counts)
            .map(|(at, count)| ((f64::from(at) + 0.5) * step, *count as f64 / step))
            .collect()
    }

    pub fn show(&mut self, now: Duration, confirmed: u64, latency_micros: &Histogram<u64>) {
        let interval = if self.is_terminal { 2 * MIN_STEP } else { LINE_INTERVAL };
        if now < self.shown.0 + interval {
            return;
        }
        let (before, confirmed_before) = std::mem::replace(&mut self.shown, (now, confirmed));
        let rate = (confirmed - confirmed_before) as f64 / (now - before).as_secs_f64();
        let [p50, p99] =
            [0.5, 0.99].map(|quantile| latency_micros.value_at_quantile(quantile) as f64 / 1000.0);
        let (seconds, total) = (now.as_secs(), self.duration.as_secs());
        let line =
            format!("{seconds:>4} of {total} s  {rate:>7.0} a second  p50 {p50:.1} ms  p99 {p99:.1} ms");
        self.write(&if self.is_terminal { format!("\r\x1b[K{line}") } else { line + "\n" });
    }

    pub fn clear_line(&self) {
        self.write(if self.is_terminal { "\r\x1b[K" } else { "" });
    }

    fn write(&self, text: &str) {
        let _ = io::stderr().write_all(text.as_bytes());
    }
}
