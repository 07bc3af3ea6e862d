//! Works out what one step of a machine costs, from what went in and what came out.

use std::time::Duration;

use sheaf_node_core::{Effect, Envelope, ExecutorInput, RouterInput, ShredInput, Write, WriterInput};

use super::Node;
use super::tasks::Task;
use super::threads::Thread;
use crate::cpu::Work;

impl Node {
    /// Returns what reading `input` costs. Signatures that the audit or an adversary has checked are free.
    pub(super) fn start_metering(&self, input: Option<&Envelope>) -> Duration {
        let Some(meter) = &self.meter else { return Duration::ZERO };
        meter.take();
        match input {
            Some(Envelope::Router(RouterInput::Frame { bytes, .. })) => Work::FRAME.on(bytes.len()),
            Some(Envelope::Shreds(ShredInput::Frame(frame))) => Work::ASSEMBLE.on(frame.bytes.len()),
            _ => Duration::ZERO,
        }
    }

    pub(super) fn stop_metering(
        &self,
        thread: Thread,
        reading: Duration,
        effects: &[Effect<Task>],
    ) -> Duration {
        let Some(meter) = &self.meter else { return Duration::ZERO };
        let mut cost = Work::STEP.on(0) + reading + meter.take();
        for effect in effects {
            let Effect::Tell(Envelope::Writer(WriterInput::Queue { writes, then })) = effect else {
                continue;
            };
            match (thread, &writes[..], then.as_deref()) {
                (Thread::Proposer, [block @ Write::Block(_)], _) => cost += Work::SHRED.on(block.size()),
                (Thread::Sync, [block @ Write::Block(_)], _) => cost += Work::ASSEMBLE.on(block.size()),
                (Thread::Executor, _, Some(Envelope::Executor(ExecutorInput::Stored { blocks, .. }))) => {
                    let transactions = blocks.iter().flat_map(|logged| logged.block.body().transactions());
                    cost += transactions.map(|transaction| Work::LOG.on(transaction.len())).sum();
                }
                _ => {}
            }
        }
        cost
    }
}
