//! One run: the machines, the network between them, and the loop that moves time on.

mod agenda;
mod cast;
mod clients;
mod env;
mod faults;
mod machines;
mod network;
mod operators;
mod phases;
mod raid;

use sheaf_types::{Digest, Epoch, Slot, Time};

use self::agenda::{Agenda, Due};
pub(crate) use self::cast::{Cast, Role};
pub(crate) use self::env::Env;
use self::machines::Machine;
#[cfg(test)]
pub(crate) use self::network::Damage;
use self::network::Network;
pub use self::operators::Amendment;
use self::operators::Operators;
use self::phases::Phase;
use crate::audit::Audit;
use crate::chance::seeded;
use crate::cpu::Cores;
use crate::disk::{App, Disk};
use crate::node::{Input, Node};
use crate::timeline::{Focus, Timeline};
use crate::{Failure, Host, Keyring, Scenario, ScenarioError, Summary, Violation};

/// For each pair of validators: far more than can honestly happen in one instant.
const MAX_STEPS_IN_AN_INSTANT: usize = 10_000;

pub(crate) struct World {
    pub env: Env,
    /// One for each host, and then the second of any twins.
    pub machines: Vec<Machine>,
    operators: Operators,
    phase: Phase,
    phase_began: Time,
    transactions_made: u64,
    /// Messages arrive within Δ once the network has settled, and no node is compromised.
    is_liveness_promised: bool,
    last_raided: (Epoch, Slot),
    steps_in_this_instant: usize,
}

impl World {
    pub fn new(scenario: &Scenario, focus: Focus) -> Result<Self, ScenarioError> {
        scenario.validate()?;
        let keyring =
            Keyring::new(scenario.signatures, scenario.seed, &scenario.stakes, scenario.parameters.clone())?;
        let mut rng = seeded("sheaf/sim-world", &scenario.seed);
        let cast = Cast::new(scenario, keyring.committee(), &mut rng);
        let owners = Host::all(scenario.hosts()).chain(cast.playing(Role::Twins));
        let new_disk = |host| {
            Disk::new(keyring.shared_genesis(), |fuse| {
                App::new(scenario, cast.role(host) == Role::Diverging, fuse)
            })
        };
        let machines = owners.map(|owner| Machine::new(owner, new_disk(owner))).collect();
        let is_liveness_promised =
            scenario.slack().is_some() && cast.playing(Role::Compromised).next().is_none();
        let env = Env {
            audit: Audit::new(scenario, &keyring, cast.clone(), rng.fork()),
            timeline: Timeline::new(focus, cast.to_string()),
            network: Network::new(scenario),
            cores: Cores::new(scenario.cores),
            scenario: scenario.clone(),
            agenda: Agenda::default(),
            trace: blake3::Hasher::new(),
            now: Time::default(),
            clock_errors_ms: vec![0; scenario.hosts()],
            keyring,
            cast,
            rng,
        };
        let mut world = Self {
            env,
            machines,
            operators: Operators::default(),
            phase: Phase::Unsettled,
            phase_began: Time::default(),
            transactions_made: 0,
            is_liveness_promised,
            last_raided: (Epoch(0), Slot::GENESIS),
            steps_in_this_instant: 0,
        };
        if scenario.has_wrong_clocks {
            world.set_clocks();
        }
        (0..world.machines.len()).for_each(|machine| world.boot(machine));
        world.plan_faults();
        (0..world.machines.len()).for_each(|machine| world.plan_client(machine));
        world.review();
        Ok(world)
    }

    /// Runs to the end or to the first violation, and gives the timeline too.
    pub fn run(mut self) -> (Summary, Vec<String>) {
        while self.step() {}
        let uncommitted = self.honest_nodes().map(Node::uncommitted).sum::<usize>() as u64;
        let Env { mut audit, network, scenario, cast, timeline, trace, .. } = self.env;
        audit.close_every_slot();
        let honest = cast.not_faulty().count() as u64;
        let (mut summary, violation) = audit.into_summary(honest);
        summary.failures.extend(violation.map(|violation| Failure {
            scenario,
            violation,
            timeline: Vec::new(),
        }));
        let sent = |count| cast.not_faulty().map(|validator| network.bytes_from(validator, count)).sum();
        (summary.honest_bytes_sent, summary.vote_bytes_sent) =
            (sent(|link| link.bytes), sent(|link| link.vote_bytes));
        summary.uncommitted = uncommitted;
        summary.trace_hash = Digest(*trace.finalize().as_bytes());
        (summary, timeline.into_lines())
    }

    /// Does the next thing that is due, and says whether the run goes on.
    pub fn step(&mut self) -> bool {
        let Some((at, due)) = self.env.agenda.next() else { return false };
        self.steps_in_this_instant = if at > self.env.now { 0 } else { self.steps_in_this_instant + 1 };
        self.env.now = self.env.now.max(at);
        if self.steps_in_this_instant > MAX_STEPS_IN_AN_INSTANT * self.machines.len().pow(2) {
            self.env.audit.report(Violation::Spinning);
        }
        match due {
            Due::Arrival { from, to, connection, frame } => {
                if self.env.network.link(from, to).connection == connection {
                    self.tell_host(to, || Input::Frame(from, frame.clone()));
                }
            }
            Due::Hangup { at, peer } => {
                if !self.env.network.link(at, peer).is_open {
                    self.tell_host(at, || Input::Disconnected(peer));
                }
            }
            Due::Local(node, input) => self.tell_node(node, input),
            Due::Client(machine) => self.submit(machine),
            Due::Retry(machine, transaction) => self.retry(machine, transaction),
            Due::Fault(fault) => self.inflict(fault),
            Due::Review => self.review(),
        }
        self.raid_if_a_slot_has_opened();
        self.phase != Phase::Over && !self.env.audit.has_failed()
    }
}
