//! Hands each frame to the machine that needs it, according to its epoch and its sender's standing.

use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use sheaf_consensus::{EarlyPackets, Event, Message, Packet, RestoreMessage, Roster};
use sheaf_types::{Ed25519Key, Epoch, decode};

use crate::{
    Channel, ConsensusInput, Effects, EpochContext, ExecutorInput, FetcherInput, Machine, Now, PeerFrame,
    Permit, ProposerInput, PrunerInput, Report, RestoreFrame, RouterInput, ServerInput, ShredInput,
    SignerInput, SyncInput,
};

/// No [`Message::Status`] is longer.
const STATUS_BYTES: usize = 16;

type Out = Effects<Infallible>;

/// Every frame and every change of epoch passes through here, so each machine sees all of one epoch's frames
/// before the next's. The router never waits, and a driver must give it an input at once, without a mailbox.
pub struct Router {
    context: Arc<EpochContext>,
    early: EarlyPackets<(Channel, Bytes)>,
}

impl Machine for Router {
    type Input = RouterInput;
    type Task = Infallible;

    fn on_input(&mut self, input: RouterInput, _: Now, out: &mut Out) -> anyhow::Result<()> {
        match input {
            RouterInput::Connected(key) => self.update_roster(|roster| Some(roster.connect(key)), out),
            RouterInput::Disconnected(key) => {
                self.early.forget(&key);
                self.update_roster(|roster| roster.disconnect(key), out);
            }
            RouterInput::RoundTrip(key, shortest) => {
                self.update_roster(|roster| roster.measure(key, shortest), out)
            }
            RouterInput::Frame { from, channel, bytes, permit } => {
                self.on_frame(from, channel, bytes, permit, out)
            }
            RouterInput::Enter(next) => self.enter(next, out),
        }
        Ok(())
    }
}

impl Router {
    pub(crate) fn new(context: Arc<EpochContext>) -> Self {
        Self { context, early: EarlyPackets::default() }
    }

    pub fn context(&self) -> &Arc<EpochContext> {
        &self.context
    }

    fn update_roster(&self, change: impl FnOnce(&mut Roster) -> Option<Event>, out: &mut Out) {
        if let Some(event) = change(&mut self.context.roster.write()) {
            out.tell_replica(&self.context, event);
        }
    }

    fn enter(&mut self, next: Arc<EpochContext>, out: &mut Out) {
        let (roster, connections) = self.context.roster.read().enter(&next.committee);
        *next.roster.write() = roster;
        out.tell(ShredInput::Enter(next.clone()));
        out.tell(SyncInput::Enter(next.clone()));
        out.tell(FetcherInput::Enter(next.clone()));
        out.tell(ProposerInput::Enter(next.clone()));
        out.tell(ExecutorInput::Enter(next.clone()));
        out.tell(PrunerInput::EpochOpened);
        // The replica must know who is there before it hears that it can sign, or it would wait for nobody.
        connections.into_iter().for_each(|event| out.tell_replica(&next, event));
        out.tell(SignerInput::Enter(next.clone()));
        self.context = next;
        for (key, (channel, bytes)) in self.early.take() {
            out.report(Report::EarlyFrame);
            self.route(self.context.epoch(), key, channel, bytes, None, out);
        }
    }

    fn on_frame(&mut self, from: Ed25519Key, channel: Channel, frame: Bytes, permit: Permit, out: &mut Out) {
        let current = self.context.epoch();
        match Packet::split(&frame) {
            Some((RestoreMessage::EPOCH, bytes)) if RestoreMessage::is_request(&bytes) => {
                out.tell(ServerInput::Frame(RestoreFrame { from, bytes, permit }))
            }
            Some((RestoreMessage::EPOCH, bytes)) => {
                out.tell(FetcherInput::Frame(RestoreFrame { from, bytes, permit }))
            }
            Some((epoch, bytes)) if epoch <= current => self.route(epoch, from, channel, bytes, permit, out),
            Some((epoch, bytes)) => {
                let connections = self.context.roster.read().connections();
                if epoch > current + 1 || !self.early.hold(from, (channel, bytes), frame.len(), connections) {
                    out.discard("too_far_ahead");
                }
            }
            None => out.discard("malformed"),
        }
    }

    /// Routes a packet of this epoch or an earlier one.
    fn route(
        &self,
        epoch: Epoch,
        key: Ed25519Key,
        channel: Channel,
        bytes: Bytes,
        permit: Permit,
        out: &mut Out,
    ) {
        let Some(from) = self.context.number(&key) else { return };
        let is_current = epoch == self.context.epoch();
        let is_guest = !self.context.committee.contains(from);
        let is_between_validators = !is_guest && self.context.is_validator();
        let frame = PeerFrame { epoch, key, from, bytes, permit };
        match channel {
            Channel::Sync => out.tell(SyncInput::Frame(frame)),
            Channel::Votes if is_current && is_guest && !may_come_from_guest(&frame.bytes) => {
                out.discard("unasked")
            }
            Channel::Votes if is_current => out.tell(ConsensusInput::Frame(frame)),
            Channel::Shreds if is_current && is_between_validators => out.tell(ShredInput::Frame(frame)),
            Channel::Votes if is_status(&frame.bytes) => out.tell(SyncInput::LeftBehind(frame)),
            Channel::Votes | Channel::Shreds => out.discard("stale"),
        }
    }
}

fn may_come_from_guest(bytes: &[u8]) -> bool {
    is_status(bytes) || Message::is_decision(bytes)
}

fn is_status(bytes: &[u8]) -> bool {
    bytes.len() <= STATUS_BYTES && matches!(decode(bytes), Ok(Message::Status { .. }))
}
