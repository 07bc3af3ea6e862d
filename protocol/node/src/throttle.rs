//! Holds back the requests of a peer that has had its allowance.

use sheaf_consensus::ServingLimit;
use sheaf_types::{Ed25519Key, Time};

use crate::{Effects, Report};

/// Each waiting request keeps its permit, so a peer cannot pile them up.
pub(crate) struct Throttle<Request> {
    limit: ServingLimit,
    /// Each request waits here with the time at which it is looked at again.
    waiting: Vec<(Time, Request)>,
}

impl<Request> Throttle<Request> {
    pub fn new(bytes_per_second: u64) -> Self {
        Self { limit: ServingLimit::new(bytes_per_second), waiting: Vec::new() }
    }

    /// Returns the request if it may be answered now, and otherwise keeps it.
    pub fn admit<Task>(
        &mut self,
        peer: Ed25519Key,
        request: Request,
        now: Time,
        out: &mut Effects<Task>,
    ) -> Option<Request> {
        let delay = self.limit.delay(&peer, now);
        if delay.is_zero() {
            return Some(request);
        }
        out.report(Report::Throttled);
        self.waiting.push((now + delay, request));
        None
    }

    pub fn charge(&mut self, peer: Ed25519Key, answer_bytes: usize, now: Time) {
        self.limit.charge(peer, answer_bytes, now);
    }

    /// Returns the requests whose wait is over. Each must be admitted again, as another may get in first.
    pub fn take_due(&mut self, now: Time) -> Vec<Request> {
        self.waiting.extract_if(.., |(due, _)| *due <= now).map(|(_, request)| request).collect()
    }

    pub fn deadline(&self) -> Option<Time> {
        self.waiting.iter().map(|(due, _)| *due).min()
    }
}
