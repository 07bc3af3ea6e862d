//! Owns every actor's address, and takes each effect to where it is performed.

use std::sync::Arc;
use std::time::Duration;

use actix::{Message, Recipient};
use parking_lot::Mutex;
use sheaf_net::{Frame, Inbox, PeerKey};
use sheaf_node_core::{
    Channel, CheckerInput, ConsensusInput, Effect, Envelope, EpochContext, ExecutorInput, FetcherInput,
    Machine, Now, ProposerInput, PrunerInput, Router, RouterInput, ServerInput, ShredInput, SignerInput,
    SyncInput, WriterInput,
};
use sheaf_types::Ed25519Key;
use tokio::sync::mpsc;

use crate::backlog::Backlog;
use crate::reporter::Reporter;
use crate::transport::Transport;

/// A machine's input, as an actix message.
pub(crate) struct Mail<Input>(pub Input);

impl<Input> Message for Mail<Input> {
    type Result = ();
}

pub(crate) struct Addresses {
    pub consensus: Recipient<Mail<ConsensusInput>>,
    pub shreds: Recipient<Mail<ShredInput>>,
    pub proposer: Recipient<Mail<ProposerInput>>,
    pub checker: Recipient<Mail<CheckerInput>>,
    pub signer: Recipient<Mail<SignerInput>>,
    pub writer: Recipient<Mail<WriterInput>>,
    pub executor: Recipient<Mail<ExecutorInput>>,
    pub sync: Recipient<Mail<SyncInput>>,
    pub pruner: Recipient<Mail<PrunerInput>>,
    pub fetcher: Recipient<Mail<FetcherInput>>,
    pub server: Recipient<Mail<ServerInput>>,
}

pub(crate) struct Dispatcher {
    pub addresses: Addresses,
    /// The router has no thread. It runs on its caller's, and its effects are performed under this lock.
    pub router: Mutex<Router>,
    pub transport: Transport,
    pub reporter: Arc<Reporter>,
    pub backlog: Arc<Backlog>,
    pub failures: mpsc::Sender<anyhow::Error>,
}

impl Dispatcher {
    pub fn now(&self) -> Now {
        Now { time: self.reporter.time(), wall_clock_ms: (self.reporter.wall_clock)() }
    }

    /// Performs an effect, unless it is a task, which goes back to its actor.
    pub fn perform<Task>(&self, effect: Effect<Task>) -> anyhow::Result<Option<Task>> {
        match effect {
            Effect::Tell(envelope) => self.tell(envelope),
            Effect::Network(command) => self.transport.perform(command)?,
            Effect::Report(report) => self.reporter.publish(report),
            Effect::Task(task) => return Ok(Some(task)),
            Effect::Halt(cause) => return Err(cause),
        }
        Ok(None)
    }

    /// This blocks only for a block, and only while the disk is behind.
    pub fn tell(&self, envelope: Envelope) {
        let to = &self.addresses;
        match envelope {
            Envelope::Router(input) => self.route(input),
            Envelope::Consensus(input) => to.consensus.do_send(Mail(input)),
            Envelope::Shreds(input) => to.shreds.do_send(Mail(input)),
            Envelope::Proposer(input) => to.proposer.do_send(Mail(input)),
            Envelope::Checker(input) => to.checker.do_send(Mail(input)),
            Envelope::Signer(input) => to.signer.do_send(Mail(input)),
            Envelope::Executor(input) => to.executor.do_send(Mail(input)),
            Envelope::Sync(input) => to.sync.do_send(Mail(input)),
            Envelope::Pruner(input) => to.pruner.do_send(Mail(input)),
            Envelope::Fetcher(input) => to.fetcher.do_send(Mail(input)),
            Envelope::Server(input) => to.server.do_send(Mail(input)),
            Envelope::Writer(input) => {
                if let WriterInput::Queue { writes, .. } = &input {
                    self.backlog.add(writes, || to.writer.connected());
                }
                to.writer.do_send(Mail(input));
            }
        }
    }

    /// Stops the node. The first cause is the one that is reported.
    pub fn halt(&self, cause: anyhow::Error) {
        let _ = self.failures.try_send(cause);
    }

    pub fn context(&self) -> Arc<EpochContext> {
        self.router.lock().context().clone()
    }

    fn route(&self, input: RouterInput) {
        let mut router = self.router.lock();
        let mut effects = router.handle(input, self.now()).into_iter();
        effects
            .try_for_each(|effect| self.perform(effect).map(drop))
            .unwrap_or_else(|cause| self.halt(cause));
    }
}

impl Inbox for Dispatcher {
    fn connected(&self, peer: PeerKey) {
        self.route(RouterInput::Connected(Ed25519Key(peer)));
    }

    fn disconnected(&self, peer: PeerKey) {
        self.route(RouterInput::Disconnected(Ed25519Key(peer)));
    }

    fn round_trip(&self, peer: PeerKey, shortest: Duration) {
        self.route(RouterInput::RoundTrip(Ed25519Key(peer), shortest));
    }

    fn frame(&self, Frame { from, channel, bytes, permit }: Frame) {
        let channel = match channel {
            sheaf_net::Channel::Votes => Channel::Votes,
            sheaf_net::Channel::Shreds => Channel::Shreds,
            sheaf_net::Channel::Sync => Channel::Sync,
        };
        let from = Ed25519Key(from);
        self.transport.on_frame(from, channel, &bytes);
        self.route(RouterInput::Frame { from, channel, bytes, permit: Some(Box::new(permit)) });
    }
}
