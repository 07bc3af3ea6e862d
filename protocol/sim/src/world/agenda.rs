//! The virtual clock: what is to happen, in order of time and then of scheduling.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bytes::Bytes;
use sheaf_types::Time;

use super::faults::Fault;
use crate::Host;
use crate::node::{Frame, Input, NodeId};

pub(crate) enum Due {
    /// It is lost unless the link still has this `connection`.
    Arrival {
        from: Host,
        to: Host,
        connection: u32,
        frame: Frame,
    },
    /// `at` notices that its connection to `peer` is gone, unless there is a new one by then.
    Hangup {
        at: Host,
        peer: Host,
    },
    Local(NodeId, Input),
    Client(usize),
    /// A client sends a transaction again, to this machine.
    Retry(usize, Bytes),
    Fault(Fault),
    Review,
}

#[derive(Default)]
pub(crate) struct Agenda {
    /// Nanoseconds, the order of scheduling, and the place in `entries`.
    order: BinaryHeap<Reverse<(u64, u64, usize)>>,
    entries: Vec<Option<Due>>,
    vacant: Vec<usize>,
    scheduled: u64,
}

impl Agenda {
    pub fn add(&mut self, at: Time, due: Due) {
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() - 1
        });
        self.entries[place] = Some(due);
        self.scheduled += 1;
        self.order.push(Reverse((u64::try_from(at.0.as_nanos()).unwrap_or(u64::MAX), self.scheduled, place)));
    }

    pub fn next(&mut self) -> Option<(Time, Due)> {
        let Reverse((nanos, _, place)) = self.order.pop()?;
        self.vacant.push(place);
        Some((Time(std::time::Duration::from_nanos(nanos)), self.entries[place].take()?))
    }
}
