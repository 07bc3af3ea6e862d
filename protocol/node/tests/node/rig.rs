//! One node's machines on a disk in memory. A test drives one of them by hand, or has the rig run them all.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bytes::Bytes;
use sheaf_consensus::{Pacing, Packet};
use sheaf_fixtures::{Network, genesis, identity_seed, keys, validator};
use sheaf_node_core::snapshot;
use sheaf_node_core::{
    Channel, CheckerInput, Effect, Envelope, EpochContext, Identities, Machine, Machines, NodeSettings, Now,
    PeerFrame, PruneTask, PrunerInput, Resources, Restorable, RouterInput, ServerInput, SignerInput, Staging,
    Traffic, WriterInput,
};
use sheaf_safety::{Guardian, Request, SafetyData};
use sheaf_shred::{Dissemination, Shredder, ValidatedBlock};
use sheaf_sim::disk::{App, Disk, MemoryDatabase};
use sheaf_sim::{Adversary, Scenario};
use sheaf_types::{CachedVerifier, Ed25519Key, Epoch, Genesis, Parameters, Slot, Time, ValidatorIndex};

/// This node has the keys of no validator.
pub const OBSERVER: u16 = 9;

pub struct Rig {
    pub machines: Machines<MemoryDatabase>,
    pub disk: Disk,
    pub guardian: Guardian,
    pub network: Network,
    pub now: Now,
    /// The wall clock is ahead by this.
    pub clock_error_ms: u64,
    pub mail: VecDeque<Envelope>,
    /// What the machines have sent and reported while the rig ran them.
    pub output: Vec<Effect<()>>,
    number: u16,
}

pub fn settings() -> NodeSettings {
    NodeSettings {
        pacing: Pacing {
            is_steady: false,
            slot_interval: Duration::from_millis(50),
            idle_interval: Duration::from_millis(100),
        },
        traffic: Traffic { dissemination: Dissemination::Direct, upload_rate: 1 << 20, serve_rate: 1 << 30 },
        mempool_bytes: 64 << 20,
        compresses_votes: true,
        has_guardian: true,
        retained_epochs: None,
        max_replayed_epochs: None,
        waypoint: None,
        awaits_snapshot: false,
        stop_at_slot: None,
    }
}

pub fn key(node: u16) -> Ed25519Key {
    validator(node, 1).identity_key
}

pub fn at(milliseconds: u64) -> Now {
    Now { time: Time(Duration::from_millis(milliseconds)), wall_clock_ms: 1_000_000 + milliseconds }
}

pub fn batch(words: &'static str) -> Vec<Bytes> {
    words.split(' ').map(Bytes::from).collect()
}

/// One validator, which commits by itself in epochs of a few slots.
pub fn solo_genesis() -> Genesis {
    genesis(
        &[1],
        Parameters { pipeline_depth: 1, epoch_duration: Duration::from_millis(300), ..Parameters::default() },
    )
}

/// The application saves its state in every seventh slot, and a snapshot of it has three chunks.
pub fn blank_disk(genesis: &Genesis) -> Disk {
    let scenario = Scenario { seed: 6, application_bytes: 5 << 20, ..Scenario::new(1, Adversary::None) };
    Disk::new(Arc::new(genesis.clone()), |fuse| App::new(&scenario, false, fuse))
}

pub fn recover(disk: &Disk, number: u16, settings: NodeSettings) -> anyhow::Result<Machines<MemoryDatabase>> {
    let secrets = Box::new(move || Ok(vec![identity_seed(number)]));
    let resources = Resources {
        database: disk.database.clone(),
        app: Box::new(disk.app.clone()),
        scheme: Arc::new(CachedVerifier::default()),
        identities: Identities { name: Some(format!("v{number}")), secrets },
        execution_seed: None,
        staged: Staging(disk.staging.clone()).epoch(),
    };
    Ok(Machines::recover(settings, resources, &AtomicBool::new(false))?.0)
}

pub fn new_guardian(number: u16) -> Guardian {
    Guardian::new(
        vec![Box::new(keys(number))],
        Arc::new(CachedVerifier::default()),
        None,
        SafetyData::for_new_keys(),
    )
}

impl Rig {
    pub fn new(genesis: &Genesis, number: u16, settings: NodeSettings) -> Self {
        let disk = blank_disk(genesis);
        Self {
            machines: recover(&disk, number, settings).expect("a blank disk opens"),
            disk,
            guardian: new_guardian(number),
            network: Network::of(genesis),
            now: at(0),
            clock_error_ms: 0,
            mail: VecDeque::new(),
            output: Vec::new(),
            number,
        }
    }

    /// One of four validators, or an observer of them, connected to the others and to an observer.
    pub fn among_four(number: u16, settings: NodeSettings) -> Self {
        let mut rig = Self::new(&genesis(&[1; 4], Parameters::default()), number, settings);
        for peer in [0, 1, 2, 3, OBSERVER].into_iter().filter(|peer| *peer != number) {
            rig.machines.router.handle(RouterInput::Connected(key(peer)), at(0));
        }
        rig
    }

    pub fn solo(settings: NodeSettings) -> Self {
        Self::new(&solo_genesis(), 0, settings)
    }

    pub fn restart(&mut self, settings: NodeSettings) -> anyhow::Result<()> {
        self.mail.clear();
        recover(&self.disk, self.number, settings).map(|machines| self.machines = machines)
    }

    pub fn context(&self) -> Arc<EpochContext> {
        self.machines.router.context().clone()
    }

    pub fn submit(&mut self, transactions: Vec<Bytes>) {
        let transactions = transactions.into_iter().map(Into::into).collect();
        let (admitted, wake) =
            self.machines.mempool.add(|mempool| mempool.admit(transactions, self.now.time));
        assert!(admitted.is_ok());
        self.mail.extend(wake.envelope());
    }

    pub fn uncommitted(&self) -> Vec<Bytes> {
        self.machines.mempool.lock().uncommitted().transactions
    }

    pub fn frame(&self, from: u16, epoch: u64, packet: &Packet) -> PeerFrame {
        let (key, frame) = (key(from), Bytes::from(packet.encode(Epoch(epoch))));
        let from = self.context().number(&key).expect("it is connected");
        PeerFrame { epoch: Epoch(epoch), key, from, bytes: frame.slice(8..), permit: None }
    }

    pub fn block(&self, lane: u16, words: &'static str) -> ValidatedBlock {
        let committee = &self.network.committee;
        let parent = committee.opening_tips()[ValidatorIndex(lane).as_usize()];
        Shredder::new(committee.clone()).build(Slot(1), parent, 0, &batch(words)).expect("it is valid")
    }

    pub fn call_guardian(&mut self, requests: &[Request]) -> SignerInput {
        let answer = |request: &Request| {
            let held = self.guardian.handle(request.clone())?;
            self.guardian.release(held, &mut self.disk.safety)
        };
        SignerInput::Answered(Ok(requests.iter().map(answer).collect()))
    }

    pub fn run_to_epoch(&mut self, epoch: u64) {
        while self.context().epoch() < Epoch(epoch) {
            self.submit(vec![self.now.wall_clock_ms.to_le_bytes().to_vec().into()]);
            self.advance();
        }
    }

    /// Lets 50 ms pass, and runs every machine until none has more to do.
    pub fn advance(&mut self) {
        self.tick();
        self.deliver_until(|_| false);
    }

    pub fn tick(&mut self) {
        self.now = at(self.now.time.0.as_millis() as u64 + 50);
        self.now.wall_clock_ms += self.clock_error_ms;
        let (machines, now) = (&mut self.machines, self.now);
        let (consensus, signer, fetcher) =
            (machines.consensus.tick(now), machines.signer.tick(now), machines.fetcher.tick(now));
        self.perform(consensus, |_, never| match never {});
        self.perform(signer, |rig, requests| Some(rig.call_guardian(&requests).into()));
        self.perform(fetcher, Self::stage);
    }

    /// Delivers the mail, and returns instead the first envelope that is `wanted`.
    pub fn deliver_until(&mut self, wanted: impl Fn(&Envelope) -> bool) -> Option<Envelope> {
        while let Some(envelope) = self.mail.pop_front() {
            if wanted(&envelope) {
                return Some(envelope);
            }
            self.deliver(envelope);
        }
        None
    }

    pub fn receive(&mut self, from: u16, frame: Vec<u8>) {
        let frame =
            RouterInput::Frame { from: key(from), channel: Channel::Sync, bytes: frame.into(), permit: None };
        self.mail.push_back(frame.into());
    }

    fn deliver(&mut self, envelope: Envelope) {
        let now = self.now;
        macro_rules! run {
            ($machine:ident, $input:ident) => {
                run!($machine, $input, |_, never| match never {})
            };
            ($machine:ident, $input:ident, $worker:expr) => {{
                let effects = self.machines.$machine.handle($input, now);
                self.perform(effects, $worker)
            }};
        }
        match envelope {
            Envelope::Router(input) => run!(router, input),
            Envelope::Consensus(input) => run!(consensus, input),
            Envelope::Shreds(input) => run!(shreds, input),
            Envelope::Proposer(input) => run!(proposer, input),
            Envelope::Executor(input) => run!(executor, input),
            Envelope::Sync(input) => run!(sync, input),
            Envelope::Signer(input) => {
                run!(signer, input, |rig, requests| Some(rig.call_guardian(&requests).into()))
            }
            Envelope::Fetcher(input) => run!(fetcher, input, Self::stage),
            Envelope::Checker(input) => {
                run!(checker, input, |_, task| Some(
                    CheckerInput::Checked(Some(vec![true; task.transactions.len()])).into()
                ))
            }
            Envelope::Writer(input) => run!(writer, input, |rig, writes| {
                rig.disk.database.commit(&writes).expect("the power is on");
                Some(WriterInput::Committed.into())
            }),
            Envelope::Pruner(input) => run!(pruner, input, |rig, task| {
                let PruneTask::Prune(oldest) = task else { return None };
                rig.disk.database.prune(oldest).expect("the database is whole");
                Some(PrunerInput::Pruned.into())
            }),
            Envelope::Server(input) => run!(server, input, |rig, epoch| {
                let mut body = Vec::new();
                assert!(
                    snapshot::export(rig.disk.database.as_ref(), &rig.disk.app, epoch, &mut body)
                        .is_ok_and(|has| has)
                );
                let manifest = snapshot::manifest(epoch, &body).expect("it is in memory");
                Some(ServerInput::Made(Ok(Some((manifest, Box::new(body))))).into())
            }),
        }
    }

    fn stage(&mut self, task: sheaf_node_core::StagingTask) -> Option<Envelope> {
        Staging(self.disk.staging.clone())
            .perform(task, Some(&self.disk.app))
            .expect("the folder works")
            .map(Into::into)
    }

    fn perform<Task>(
        &mut self,
        effects: Vec<Effect<Task>>,
        worker: impl Fn(&mut Self, Task) -> Option<Envelope>,
    ) {
        let mut answers = Vec::new();
        for effect in effects {
            match effect {
                Effect::Tell(envelope @ Envelope::Router(_)) => self.deliver(envelope),
                Effect::Tell(envelope) => self.mail.push_back(envelope),
                Effect::Task(task) => answers.extend(worker(self, task)),
                Effect::Halt(cause) => panic!("{cause:#}"),
                other => self.output.push(other.map_task(drop)),
            }
        }
        answers.into_iter().for_each(|answer| self.deliver(answer));
    }
}
