//! Runs one epoch's replica after another, and hands each of its actions to the machine that performs it.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use sheaf_consensus::{
    Abridger, Action, Audience, Carryover, Event, Footprint, Offence, Pacing, Packet, Passage, Record,
    Recovered, Replica, ReplicaStatus, SyncMessage,
};
use sheaf_ledger::{Deferral, Probations};
use sheaf_safety::ObservedSignature;
use sheaf_shred::BlockError;
use sheaf_types::{CertifiedCheckpoint, Ed25519Key, Scheme, Time, ValidatorIndex};

use crate::evidence::EvidenceIndex;
use crate::fair_queue::FairQueue;
use crate::intake::{self, Unread};
use crate::penalties::Penalties;
use crate::work::WorkMeter;
use crate::{
    Channel, ConsensusInput, Effects, EpochContext, ExecutorInput, Identities, Machine, Now, PeerFrame,
    ProposerInput, Published, Report, RouterInput, ShredInput, Sign, SignerInput, SyncInput, Write,
};

const SURVEY_INTERVAL: Duration = Duration::from_millis(250);

type Out = Effects<Infallible>;

/// What it takes to start each epoch's replica.
pub(crate) struct Succession {
    pub scheme: Arc<dyn Scheme>,
    pub identities: Identities,
    pub pacing: Pacing,
    pub compresses_votes: bool,
}

impl Succession {
    fn start(
        &self,
        context: &EpochContext,
        recovered: Recovered,
        meter: &WorkMeter,
        now: Time,
    ) -> (Replica, Abridger) {
        let replica = Replica::new(meter.watch(&context.committee), context.me, self.pacing, recovered, now);
        let abridger = Abridger::new(context.committee.clone(), context.me);
        (replica, if self.compresses_votes { abridger } else { abridger.sending_whole() })
    }
}

pub struct Consensus {
    context: Arc<EpochContext>,
    replica: Replica,
    abridger: Abridger,
    /// These wait for the current replica. One frame can free several votes that lacked their vector.
    events: VecDeque<Event>,
    succession: Succession,
    evidence: EvidenceIndex,
    status: Published<ReplicaStatus>,
    /// When participation was last reported, which is too costly to do after every event.
    surveyed_at: Time,
    queue: FairQueue<(Channel, PeerFrame)>,
    meter: WorkMeter,
    penalties: Penalties,
    /// This peer sent the frame that is being handled. A guest's number may already be another's in the roster.
    sender: Option<(ValidatorIndex, Ed25519Key)>,
    /// The frame that is being handled has moved consensus on, or exposed another peer, so its sender is not charged.
    is_frame_useful: bool,
}

impl Machine for Consensus {
    type Input = ConsensusInput;
    type Task = Infallible;

    fn on_input(&mut self, input: ConsensusInput, now: Now, out: &mut Out) -> anyhow::Result<()> {
        // The permit is kept until the replica has done the work that the peer caused.
        let _permit = match input {
            ConsensusInput::Event { epoch, event, permit } => {
                if let Event::Connected(peer) | Event::Disconnected(peer) = event {
                    self.queue.forget(peer);
                }
                self.events.extend(epoch.is_none_or(|epoch| epoch == self.context.epoch()).then_some(event));
                permit
            }
            ConsensusInput::Frame(frame) => return self.on_frame(Channel::Votes, frame, now.time, out),
            ConsensusInput::SyncFrame(frame) => return self.on_frame(Channel::Sync, frame, now.time, out),
            ConsensusInput::Accuse(context, evidence) => {
                self.evidence.accuse(context, *evidence, out);
                None
            }
        };
        self.run_replica(now.time, out)
    }

    fn on_tick(&mut self, now: Now, out: &mut Out) -> anyhow::Result<()> {
        self.events.push_back(Event::Tick);
        self.run_replica(now.time, out)?;
        while let Some((channel, frame)) = self.queue.take_due(now.time) {
            self.handle_frame(channel, frame, now.time, out)?;
        }
        Ok(())
    }

    fn deadline(&self) -> Option<Time> {
        self.replica.deadline().into_iter().chain(self.queue.deadline()).min()
    }
}

impl Consensus {
    pub(crate) fn new(
        context: Arc<EpochContext>,
        recovered: Recovered,
        succession: Succession,
        evidence: EvidenceIndex,
    ) -> Self {
        let meter = WorkMeter::default();
        let (replica, abridger) = succession.start(&context, recovered, &meter, Time::default());
        let status = Published::new(replica.status());
        Self {
            queue: FairQueue::new(context.committee.size()),
            meter,
            penalties: Penalties::default(),
            sender: None,
            is_frame_useful: false,
            context,
            replica,
            abridger,
            events: VecDeque::new(),
            succession,
            evidence,
            status,
            surveyed_at: Time::default(),
        }
    }

    /// Returns the replica's status, which is renewed after each step.
    pub fn status(&self) -> Published<ReplicaStatus> {
        self.status.clone()
    }

    pub fn context(&self) -> &Arc<EpochContext> {
        &self.context
    }

    pub fn footprint(&self) -> Footprint {
        self.replica.footprint()
    }

    /// Cuts every penalty to at most `longest`. With none at all, every forgery reaches the checks behind them.
    pub fn limit_penalties(&mut self, longest: Duration) {
        self.penalties.longest = longest;
    }

    fn on_frame(
        &mut self,
        channel: Channel,
        frame: PeerFrame,
        now: Time,
        out: &mut Out,
    ) -> anyhow::Result<()> {
        if frame.epoch != self.context.epoch() {
            out.discard("stale");
        } else if let Some((channel, frame)) = self.queue.admit(frame.from, (channel, frame), now) {
            self.handle_frame(channel, frame, now, out)?;
        } else {
            out.report(Report::FrameHeld);
        }
        Ok(())
    }

    /// Does all the work that a frame causes, and charges its sender. Only then is its permit returned.
    fn handle_frame(
        &mut self,
        channel: Channel,
        frame: PeerFrame,
        now: Time,
        out: &mut Out,
    ) -> anyhow::Result<()> {
        (self.sender, self.is_frame_useful) = (Some((frame.from, frame.key)), false);
        self.meter.take();
        self.meter.on_frame(frame.bytes.len());
        self.read(channel, &frame, now, out);
        self.run_replica(now, out)?;
        self.sender = None;
        // The next epoch has other numbers and new accounts.
        if !self.is_frame_useful && frame.epoch == self.context.epoch() {
            self.queue.charge(frame.from, self.meter.take(), now);
        }
        Ok(())
    }

    fn read(&mut self, channel: Channel, frame: &PeerFrame, now: Time, out: &mut Out) {
        if self.penalties.is_distrusted(&frame.key, now) {
            return out.discard("distrusted");
        }
        match intake::read(channel, frame, &self.replica, &self.context.committee, &self.meter) {
            Ok(Event::Message { from, message }) => {
                let passages = self.abridger.receive(from, message, self.replica.decided());
                self.pass(passages, out);
            }
            Ok(event) => self.events.push_back(event),
            Err(Unread::Unasked) => out.discard("unasked"),
            Err(Unread::Unknown) => out.discard("malformed"),
            Err(Unread::Malformed) => {
                out.discard("malformed");
                self.distrust(frame.from, Offence::Malformed, now, out);
            }
        }
    }

    fn distrust(&mut self, peer: ValidatorIndex, offence: Offence, now: Time, out: &mut Out) {
        let (committee, sender) = (&self.context.committee, self.sender.filter(|(from, _)| *from == peer));
        self.is_frame_useful |= sender.is_none();
        let member = committee.members().get(peer.as_usize());
        let key = member.map(|member| member.identity_key).or(sender.map(|(_, key)| key));
        if let Some(key) = key.filter(|_| peer != self.context.me)
            && let Some(penalty) = self.penalties.impose(key, committee, now)
        {
            let validator = member.map(|member| member.name.clone());
            out.report(Report::Distrusted { key, validator, offence, penalty });
        }
        self.abridger.forget_waiting(peer);
    }

    fn run_replica(&mut self, now: Time, out: &mut Out) -> anyhow::Result<()> {
        while let Some(event) = self.events.pop_front() {
            for action in self.replica.handle(event, now) {
                self.perform(action, now, out)?;
            }
        }
        let after = self.replica.status();
        let before = self.status.replace(after);
        if before != after {
            out.report(Report::ReplicaChanged { before, after });
        }
        if now >= self.surveyed_at + SURVEY_INTERVAL {
            self.surveyed_at = now;
            out.report(Report::Surveyed(self.replica.participation()));
        }
        Ok(())
    }

    fn pass(&mut self, passages: Vec<Passage>, out: &mut Out) {
        for passage in passages {
            match passage {
                Passage::Send { to, message } => out.send(&self.context, to, Packet::Consensus(message)),
                Passage::Hear { from, message } => self.events.push_back(Event::Message { from, message }),
            }
        }
    }

    fn perform(&mut self, action: Action, now: Time, out: &mut Out) -> anyhow::Result<()> {
        match &action {
            Action::Sign(_) | Action::Persist(_) => self.is_frame_useful = true,
            Action::Send { to: Audience::Peer(_), message } => self.meter.on_reply(message),
            Action::Announce { to: Audience::Peer(_), checkpoint } => self.meter.on_reply(checkpoint),
            _ => {}
        }
        match action {
            Action::Send { to, message } => {
                let passages = self.abridger.send(to, message);
                self.pass(passages, out)
            }
            Action::Announce { to, checkpoint } => {
                out.send(&self.context, to, Packet::Sync(SyncMessage::Checkpoint(checkpoint)))
            }
            Action::FetchDecisions { peer, after } => out.send(
                &self.context,
                Audience::Peer(peer),
                Packet::Sync(SyncMessage::GetDecisions { after }),
            ),
            Action::Persist(record) => self.persist(record, out),
            Action::Sign(request) => out.tell(SignerInput::Sign(Sign::Message(request))),
            Action::SignCheckpoint(executed) => out.tell(SignerInput::Sign(Sign::Checkpoint(executed))),
            Action::Publish { to, block } => out.tell(SignerInput::Sign(Sign::Block { to, block })),
            Action::Propose(proposal) => out.tell(ProposerInput::Propose(proposal)),
            Action::Requeue(blocks) => out.tell(ProposerInput::Requeue(blocks)),
            Action::Forward(candidates) => out.tell(ProposerInput::Forward(candidates)),
            Action::Timed(timing) => out.report(Report::SlotTimed { context: self.context.clone(), timing }),
            Action::Deliver(delivery) => out.tell(ExecutorInput::Deliver(delivery)),
            Action::Repair { peer, wishes } => out.tell(SyncInput::Repair { peer, wanted: wishes }),
            Action::Accuse(evidence) => self.evidence.accuse(self.context.clone(), *evidence, out),
            Action::Distrust { peer, offence } => self.distrust(peer, offence, now, out),
            Action::WrongParent { lane, slot } => out.report(Report::BlockDead {
                context: self.context.clone(),
                lane,
                slot,
                cause: BlockError::WrongParent,
            }),
            Action::ShowRoots { lane, slot } => out.tell(ShredInput::ShowRoots { lane, slot }),
            Action::ForwardLane { peer, lane, until } => {
                out.tell(ShredInput::ForwardLane { peer, lane, until })
            }
            Action::EnterEpoch { end, probations, carryover } => {
                self.enter_epoch(&end, &probations, carryover, now, out)?
            }
            Action::Halt(cause) => return Err(cause.into()),
        }
        Ok(())
    }

    /// Each record holds a verified certificate, in which this validator's own signature may appear.
    fn persist(&self, record: Record, out: &mut Out) {
        out.tell(SignerInput::Observed(match &record {
            Record::Progress(progress) => ObservedSignature::Certificate(progress.best.clone()),
            Record::Decision(certificate) => ObservedSignature::Certificate(certificate.clone()),
            Record::Checkpoint(certified) => ObservedSignature::Checkpoint(certified.clone()),
        }));
        let persisted = ConsensusInput::event(&self.context, Event::Persisted, None);
        out.write(vec![Write::Consensus(self.context.epoch(), record)], persisted);
    }

    fn enter_epoch(
        &mut self,
        end: &CertifiedCheckpoint,
        probations: &Probations,
        carryover: Carryover,
        now: Time,
        out: &mut Out,
    ) -> anyhow::Result<()> {
        let committee = self.context.committee.next(end, self.succession.scheme.as_ref())?;
        let has_new_validators = committee.members() != self.context.committee.members();
        let (context, join) = self.succession.identities.join(committee)?;
        let (was_behind, deferral) =
            (carryover.was_behind, Some(Deferral::opening(probations, &context.committee)));
        let recovered = Recovered { deferral, carryover, ..Recovered::default() };
        (self.replica, self.abridger) = self.succession.start(&context, recovered, &self.meter, now);
        self.events.clear();
        self.queue = FairQueue::new(context.committee.size());
        out.network(join);
        out.report(Report::EpochOpened { context: context.clone(), has_new_validators, was_behind });
        out.tell(RouterInput::Enter(context.clone()));
        self.context = context;
        Ok(())
    }
}
