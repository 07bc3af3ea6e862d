//! The one shape that every machine has, and all that a machine can ask of its driver.

use std::sync::Arc;

use sheaf_consensus::{Audience, Event, Packet, RestoreMessage, SyncMessage};
use sheaf_shred::{Parcel, ValidatedBlock};
use sheaf_types::{Committee, Ed25519Key, Epoch, Time};

use crate::{ConsensusInput, Envelope, EpochContext, Permit, Report, Wake, Write, WriterInput};

/// The driver's two clocks, as they read when a machine is given an input.
#[derive(Clone, Copy, Debug, Default)]
pub struct Now {
    /// This clock starts with the node, and never goes back.
    pub time: Time,
    /// Milliseconds since 1970, which only ever go into a block's timestamp.
    pub wall_clock_ms: u64,
}

/// A part of the node that has a mailbox of its own.
///
/// The driver ticks a machine once before any input, and again whenever its deadline has passed. It performs the
/// effects in order, and gives the machine the answer to each [`Effect::Task`] before anything else in its
/// mailbox. After [`Effect::Halt`], or a task that failed, the machine is given nothing more.
pub trait Machine {
    type Input;
    /// Work that blocks, and that only this machine asks for.
    type Task;

    fn on_input(&mut self, input: Self::Input, now: Now, out: &mut Effects<Self::Task>)
    -> anyhow::Result<()>;

    /// A tick may come early, so this must look at the time.
    fn on_tick(&mut self, _now: Now, _out: &mut Effects<Self::Task>) -> anyhow::Result<()> {
        Ok(())
    }

    /// Returns when the machine next needs a tick, if no input comes first.
    fn deadline(&self) -> Option<Time> {
        None
    }

    fn handle(&mut self, input: Self::Input, now: Now) -> Vec<Effect<Self::Task>> {
        Effects::collect(|out| self.on_input(input, now, out))
    }

    fn tick(&mut self, now: Now) -> Vec<Effect<Self::Task>> {
        Effects::collect(|out| self.on_tick(now, out))
    }
}

pub enum Effect<Task> {
    /// Put this in another machine's mailbox. What one machine tells another arrives in order.
    Tell(Envelope),
    Network(NetworkCommand),
    /// Show this to operators or clients. No machine depends on it.
    Report(Report),
    Task(Task),
    /// Stop the node, and give this as the reason.
    Halt(anyhow::Error),
}

impl<Task> Effect<Task> {
    pub fn map_task<Other>(self, convert: impl FnOnce(Task) -> Other) -> Effect<Other> {
        match self {
            Self::Tell(envelope) => Effect::Tell(envelope),
            Self::Network(command) => Effect::Network(command),
            Self::Report(report) => Effect::Report(report),
            Self::Task(task) => Effect::Task(convert(task)),
            Self::Halt(cause) => Effect::Halt(cause),
        }
    }
}

/// A command for the transport. None of them waits, and a packet may be lost.
pub enum NetworkCommand {
    /// Send a packet to peers as an epoch numbers them.
    Send { context: Arc<EpochContext>, to: Audience, packet: Packet },
    /// Answer a peer that is in an earlier epoch.
    Answer { to: Ed25519Key, epoch: Epoch, message: SyncMessage },
    /// Send a message about snapshots, which belongs to no epoch.
    Restore { to: Ed25519Key, message: RestoreMessage },
    /// Dial an epoch's validators and admit its largest frames. A validator also takes the identity, given as
    /// its secret, under which the epoch lists it.
    Join { context: Arc<EpochContext>, identity: Option<[u8; 32]> },
    /// Dial these validators instead. Of two addresses for one key, the earlier committee's counts.
    Dial(Vec<Committee>),
}

/// The effects of one step, as a machine gathers them.
pub struct Effects<Task>(Vec<Effect<Task>>);

impl<Task> Effects<Task> {
    fn collect(step: impl FnOnce(&mut Self) -> anyhow::Result<()>) -> Vec<Effect<Task>> {
        let mut out = Self(Vec::new());
        if let Err(cause) = step(&mut out) {
            out.0.push(Effect::Halt(cause));
        }
        out.0
    }

    pub(crate) fn tell(&mut self, envelope: impl Into<Envelope>) {
        self.0.push(Effect::Tell(envelope.into()));
    }

    pub(crate) fn network(&mut self, command: NetworkCommand) {
        self.0.push(Effect::Network(command));
    }

    pub(crate) fn report(&mut self, report: Report) {
        self.0.push(Effect::Report(report));
    }

    pub(crate) fn task(&mut self, task: Task) {
        self.0.push(Effect::Task(task));
    }

    /// Counts a peer's packet as one that was of no use.
    pub(crate) fn discard(&mut self, reason: &'static str) {
        self.report(Report::Discarded(reason));
    }

    /// Tells the replica of `context`'s epoch. A later epoch's replica never hears it.
    pub(crate) fn tell_replica(&mut self, context: &EpochContext, event: Event) {
        self.tell(ConsensusInput::event(context, event, None));
    }

    pub(crate) fn tell_replica_holding(&mut self, context: &EpochContext, event: Event, permit: Permit) {
        self.tell(ConsensusInput::event(context, event, permit));
    }

    pub(crate) fn wake_replica(&mut self, wake: Wake) {
        self.0.extend(wake.envelope().map(Effect::Tell));
    }

    /// Has `then` delivered once `writes`, and all that were queued before them, are durable.
    pub(crate) fn write(&mut self, writes: Vec<Write>, then: impl Into<Envelope>) {
        self.tell(WriterInput::Queue { writes, then: Some(Box::new(then.into())) });
    }

    /// Stores a block, and only then tells the replica of it.
    pub(crate) fn write_block(&mut self, context: &EpochContext, block: Arc<ValidatedBlock>) {
        let stored = ConsensusInput::event(context, Event::BlockStored(block.header().clone()), None);
        self.write(vec![Write::Block(block)], stored);
    }

    pub(crate) fn send(&mut self, context: &Arc<EpochContext>, to: Audience, packet: Packet) {
        self.network(NetworkCommand::Send { context: context.clone(), to, packet });
    }

    pub(crate) fn send_parcel(&mut self, context: &Arc<EpochContext>, Parcel { to, piece }: Parcel) {
        self.send(context, Audience::Peers(to), Packet::Piece(piece));
    }
}
