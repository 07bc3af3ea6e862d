//! Validator 3 of four, with a real guardian, and a disk and an executor that answer at once.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use sheaf_fixtures::{Network, genesis, id, ids, keys};
use sheaf_ledger::{Applied, Delivery};
use sheaf_safety::{Guardian, Refusal, Request, Response, SafetyData, SafetyStore};
use sheaf_types::{
    Basis, BlockHeader, BlockRef, CachedVerifier, Certificate, Epoch, EpochProof, Observations, Parameters,
    Position, Round, SignRequest, Slot, Ticket, Time, Timeout, ValidatorIndex, Vector, View, Vote,
};

use crate::{Action, Audience, Event, Message, Pacing, Recovered, Replica, SignedBefore};

pub const ME: ValidatorIndex = ValidatorIndex(3);
pub const DELTA: Duration = Duration::from_millis(250);
pub const INSTANT: Duration = Duration::from_millis(1);

struct Forgetful;

impl SafetyStore for Forgetful {
    fn save(&mut self, _: &SafetyData) -> Result<(), String> {
        Ok(())
    }
}

pub struct Harness {
    pub network: Network,
    pub replica: Replica,
    /// All that the replica has asked for.
    pub actions: Vec<Action>,
    /// While this is set, no write becomes durable.
    pub is_disk_stuck: bool,
    /// While this is set, no slot is applied.
    pub is_executor_stuck: bool,
    /// The size of the next block that it proposes.
    pub payload_bytes: u64,
    /// What the executor says is the epoch's last slot.
    pub last_slot: Option<Slot>,
    guardian: Guardian,
    now: Time,
    newest_blocks: Vec<BlockRef>,
}

impl Harness {
    /// It is connected to every peer, and has proposed `d` in slot 1. It starts no slot for being idle.
    pub fn new(pipeline_depth: u64) -> Self {
        Self::with(Parameters { pipeline_depth, delta: DELTA, ..Parameters::default() })
    }

    pub fn with(parameters: Parameters) -> Self {
        let genesis = genesis(&[1; 4], parameters);
        let network = Network::of(&genesis);
        let (committee, now) = (network.committee.clone(), Time::default());
        let pacing = Pacing { idle_interval: Duration::from_secs(3600), ..Pacing::default() };
        let mut harness = Self {
            replica: Replica::new(committee.clone(), ME, pacing, Recovered::default(), now),
            guardian: Guardian::new(
                vec![Box::new(keys(ME.0))],
                Arc::new(CachedVerifier::default()),
                None,
                SafetyData::for_new_keys(),
            ),
            newest_blocks: committee.opening_tips(),
            actions: Vec::new(),
            is_disk_stuck: false,
            is_executor_stuck: false,
            payload_bytes: 0,
            last_slot: None,
            network,
            now,
        };
        let proof = Box::new(EpochProof { genesis: Some(genesis), checkpoints: Vec::new() });
        harness.ask(Request::Initialize { proof, name: committee.name(ME).into() }).unwrap();
        harness.start();
        harness
    }

    /// Starts again with no database, and the same guardian.
    pub fn lose_database(&mut self) {
        self.replica = Replica::new(
            self.network.committee.clone(),
            ME,
            Pacing::default(),
            Recovered::default(),
            self.now,
        );
        self.actions.clear();
        self.start();
    }

    fn start(&mut self) {
        let connected = (0..3).map(|peer| Event::Connected(ValidatorIndex(peer)));
        let ready = self.guardian_ready();
        self.handle_all(connected.chain([ready]).collect());
    }

    pub fn guardian_ready(&mut self) -> Event {
        let Ok(Response::State(state)) = self.ask(Request::ConsensusState) else { panic!("it has no state") };
        let (last_proposal, messages) = (state.last_proposal(), state.messages());
        Event::GuardianReady(SignedBefore {
            last_proposal,
            messages,
            last_checkpoint: state.last_checkpoint(),
        })
    }

    fn ask(&mut self, request: Request) -> Result<Response, Refusal> {
        let held = self.guardian.handle(request)?;
        self.guardian.release(held, &mut Forgetful)
    }

    /// Has the guardian sign a block and perhaps an input, as if this node had got that far.
    pub fn sign_ahead(&mut self, slot: u64, input: Option<Vector>) {
        let (epoch, slot) = (Epoch(0), Slot(slot));
        self.ask(Request::Proposal { epoch, author: ME, slot, roots: vec![id('d')] }).unwrap();
        let position = Position { slot, view: View::FIRST, round: Round::FIRST };
        if let Some(input) = input {
            let request = SignRequest::Vote { position, basis: Basis::Input(input), ticket: None };
            self.ask(Request::Message { epoch, request }).unwrap();
        }
    }

    pub fn handle(&mut self, event: Event) {
        self.handle_all([event].into());
    }

    pub fn hear(&mut self, from: u16, message: Message) {
        self.handle(Event::Message { from: ValidatorIndex(from), message });
    }

    pub fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some(deadline) = self.replica.deadline().filter(|deadline| *deadline <= end) {
            self.now = deadline;
            self.handle(Event::Tick);
        }
        self.now = end;
    }

    /// The next block of lane 0, 1 or 2 arrives. Its id is `a`, `b` or `c`.
    pub fn receive_block(&mut self, lane: u16, slot: u64) {
        self.receive_observing(lane, slot, Observations::default());
    }

    pub fn receive_observing(&mut self, lane: u16, slot: u64, observations: Observations) {
        let block = block(lane, slot);
        let parent = std::mem::replace(&mut self.newest_blocks[usize::from(lane)], block);
        self.handle(Event::BlockStarted { lane: block.lane, slot: block.slot });
        let timestamp_ms = self.now.0.as_millis() as u64;
        self.handle(Event::BlockStored(BlockHeader {
            observations,
            timestamp_ms,
            ..BlockHeader::empty(block, parent)
        }));
    }

    pub fn receive_blocks(&mut self, slot: u64) {
        (0..3).for_each(|lane| self.receive_block(lane, slot));
    }

    pub fn decision(&self, slot: u64, letters: &str) -> Arc<Certificate> {
        let position = |view, round| Position { slot: Slot(slot), view: View(view), round: Round(round) };
        match letters.len() {
            4 => self.network.unanimous(position(1, 2), ids(letters)),
            _ => self.network.unanimous(position(2, 3), sheaf_fixtures::later(0, letters)),
        }
    }

    pub fn decide(&mut self, slot: u64, letters: &str) {
        self.hear(0, Message::Decision(self.decision(slot, letters)));
    }

    /// A ticket to view 2 of slot 1.
    pub fn ticket(&self, letters: &str) -> Message {
        Message::Ticket(Ticket::Certified(self.network.output(1, ids(letters))))
    }

    pub fn votes(&self) -> impl Iterator<Item = &Vote> {
        self.broadcasts()
            .filter_map(|message| if let Message::Vote(vote) = message { Some(vote) } else { None })
    }

    pub fn input(&self, slot: u64, view: u32) -> Option<Vector> {
        let position = Position { slot: Slot(slot), view: View(view), round: Round::FIRST };
        self.votes().find(|vote| vote.position == position).map(|vote| vote.vector.clone())
    }

    pub fn timeout(&self) -> Option<&Timeout> {
        self.broadcasts()
            .find_map(|message| if let Message::Timeout(timeout) = message { Some(timeout) } else { None })
    }

    pub fn broadcasts(&self) -> impl Iterator<Item = &Message> {
        self.actions.iter().filter_map(|action| match action {
            Action::Send { to: Audience::AllPeers, message } => Some(message),
            _ => None,
        })
    }

    pub fn deliveries(&self) -> Vec<&Delivery> {
        self.actions
            .iter()
            .filter_map(|action| if let Action::Deliver(delivery) = action { Some(delivery) } else { None })
            .collect()
    }

    pub fn has_proposed(&self, slot: u64) -> bool {
        self.actions
            .iter()
            .any(|action| matches!(action, Action::Propose(proposal) if proposal.slot == Slot(slot)))
    }

    fn handle_all(&mut self, mut events: VecDeque<Event>) {
        while let Some(event) = events.pop_front() {
            for action in self.replica.handle(event, self.now) {
                events.extend(self.answer(&action));
                self.actions.push(action);
            }
        }
    }

    fn answer(&mut self, action: &Action) -> Option<Event> {
        match action {
            Action::Persist(_) if !self.is_disk_stuck => Some(Event::Persisted),
            Action::Sign(request) => {
                match self.ask(Request::Message { epoch: Epoch(0), request: request.clone() }) {
                    Err(Refusal::SlotClosed { .. }) => None,
                    Ok(Response::Signed(signed)) => Some(Event::Signed(signed)),
                    other => panic!("{other:?}"),
                }
            }
            Action::Propose(proposal) => {
                let (block, parent) = (block(ME.0, proposal.slot.0), proposal.parent);
                let payload_bytes = std::mem::take(&mut self.payload_bytes);
                Some(Event::BlockStored(BlockHeader {
                    payload_bytes,
                    timestamp_ms: self.now.0.as_millis() as u64,
                    observations: proposal.observations.clone(),
                    ..BlockHeader::empty(block, parent)
                }))
            }
            Action::Deliver(Delivery { slot, end: Some(_), .. }) if !self.is_executor_stuck => {
                Some(Event::Applied(Applied {
                    slot: *slot,
                    last_slot: self.last_slot,
                    checkpoint: None,
                    probations: Default::default(),
                }))
            }
            _ => None,
        }
    }
}

pub fn block(lane: u16, slot: u64) -> BlockRef {
    BlockRef { slot: Slot(slot), lane: ValidatorIndex(lane), id: id(char::from(b'a' + lane as u8)) }
}
