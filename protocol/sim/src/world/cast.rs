//! Who plays what in a run.

use std::fmt;

use fastrand::Rng;
use sheaf_types::{Committee, Signer, ValidatorIndex};

use crate::{Adversary, Behaviour, Host, Keyring, Scenario};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Honest,
    /// The adversary can ask its guardian for anything, and does not have its keys.
    Compromised,
    /// Stops for good.
    Crashing,
    /// Its application comes to another state, so it must halt.
    Diverging,
    Byzantine(Behaviour),
    /// Two whole nodes share its key.
    Twins,
}

/// A starver is not among them, as the links of a run must have room for its blocks.
const FAULTY_ROLES: [Role; 15] = [
    Role::Diverging,
    Role::Crashing,
    Role::Twins,
    Role::Byzantine(Behaviour::Equivocate),
    Role::Byzantine(Behaviour::Withhold),
    Role::Byzantine(Behaviour::Censor),
    Role::Byzantine(Behaviour::Spoil),
    Role::Byzantine(Behaviour::BreakChain),
    Role::Byzantine(Behaviour::BadCoding),
    Role::Byzantine(Behaviour::DropRelay),
    Role::Byzantine(Behaviour::CorruptRelay),
    Role::Byzantine(Behaviour::Forge),
    Role::Byzantine(Behaviour::Lag),
    Role::Byzantine(Behaviour::Split),
    Role::Byzantine(Behaviour::Alternate),
];

#[derive(Clone)]
pub(crate) struct Cast {
    roles: Vec<Role>,
    pub partitions: bool,
    pub restarts: bool,
    pub suspends: bool,
    pub stops_guardians: bool,
}

impl Cast {
    pub fn new(scenario: &Scenario, committee: &Committee, rng: &mut Rng) -> Self {
        let adversary = scenario.adversary;
        let mut roles = vec![Role::Honest; scenario.hosts()];
        for validator in choose_faulty(scenario, committee, rng) {
            roles[validator.as_usize()] = match adversary {
                Adversary::None | Adversary::Crash => Role::Crashing,
                Adversary::Equivocate if rng.u8(..3) == 0 => Role::Twins,
                Adversary::Equivocate => Role::Byzantine(Behaviour::Equivocate),
                Adversary::Diverge => Role::Diverging,
                Adversary::Withhold => Role::Byzantine(Behaviour::Withhold),
                Adversary::Censor => Role::Byzantine(Behaviour::Censor),
                Adversary::Spoil => Role::Byzantine(Behaviour::Spoil),
                Adversary::BreakChain => Role::Byzantine(Behaviour::BreakChain),
                Adversary::BadCoding => Role::Byzantine(Behaviour::BadCoding),
                Adversary::DropRelay => Role::Byzantine(Behaviour::DropRelay),
                Adversary::CorruptRelay => Role::Byzantine(Behaviour::CorruptRelay),
                Adversary::Forge => Role::Byzantine(Behaviour::Forge),
                Adversary::Lag => Role::Byzantine(Behaviour::Lag),
                Adversary::Starve => Role::Byzantine(Behaviour::Starve),
                Adversary::Split => Role::Byzantine(Behaviour::Split),
                Adversary::Alternate => Role::Byzantine(Behaviour::Alternate),
                _ => FAULTY_ROLES[rng.usize(..FAULTY_ROLES.len())],
            };
        }
        let mut includes =
            |part, eighths| adversary == part || (adversary == Adversary::Mixed && rng.u8(..8) < eighths);
        let (partitions, restarts) = (includes(Adversary::Partition, 6), includes(Adversary::Restart, 5));
        let suspends = includes(Adversary::Suspend, 2);
        let stops_guardians = includes(Adversary::GuardianOutage, 3);
        if includes(Adversary::Compromised, 1) {
            let mut honest: Vec<_> = roles.iter_mut().filter(|role| **role == Role::Honest).collect();
            rng.shuffle(&mut honest);
            let count = if rng.bool() { honest.len() } else { rng.usize(1..=honest.len()) };
            honest.into_iter().take(count).for_each(|role| *role = Role::Compromised);
        }
        Self { roles, partitions, restarts, suspends, stops_guardians }
    }

    pub fn role(&self, validator: Host) -> Role {
        self.roles[validator.as_usize()]
    }

    /// Whether the adversary has its keys.
    pub fn is_faulty(&self, validator: Host) -> bool {
        !matches!(self.role(validator), Role::Honest | Role::Compromised)
    }

    pub fn faulty(&self) -> impl Iterator<Item = Host> {
        self.hosts().filter(|validator| self.is_faulty(*validator))
    }

    /// The keys that the adversary has in an epoch, by seat.
    pub fn faulty_keys(
        &self,
        committee: &Committee,
        keyring: &Keyring,
    ) -> Vec<(ValidatorIndex, Box<dyn Signer>)> {
        self.faulty().filter_map(|host| Some((host.seat(committee)?, keyring.keys(host, 0)))).collect()
    }

    pub fn not_faulty(&self) -> impl Iterator<Item = Host> {
        self.hosts().filter(|validator| !self.is_faulty(*validator))
    }

    pub fn playing(&self, role: Role) -> impl Iterator<Item = Host> {
        self.hosts().filter(move |validator| self.role(*validator) == role)
    }

    fn hosts(&self) -> impl Iterator<Item = Host> + use<> {
        Host::all(self.roles.len())
    }
}

fn choose_faulty(scenario: &Scenario, committee: &Committee, rng: &mut Rng) -> Vec<ValidatorIndex> {
    let mut candidates: Vec<_> = committee.validators().collect();
    match scenario.adversary {
        Adversary::Censor => {}
        Adversary::Split => candidates.reverse(),
        _ => rng.shuffle(&mut candidates),
    }
    // Slow validators are honest, so they are never chosen.
    candidates.retain(|validator| !scenario.slow.contains_key(&Host(validator.0)));
    let mut stake = 0;
    let mut tolerated = candidates.clone();
    tolerated.retain(|validator| {
        let fits = 3 * (stake + committee.stake(*validator)) < committee.total_stake();
        stake += if fits { committee.stake(*validator) } else { 0 };
        fits
    });
    let count = scenario.faulty.unwrap_or(match scenario.adversary {
        Adversary::None | Adversary::Partition | Adversary::Restart | Adversary::GuardianOutage => 0,
        Adversary::Suspend => tolerated.len().saturating_sub(1),
        _ => tolerated.len(),
    });
    if count > tolerated.len() {
        // The lightest stay under a third, if any so many do.
        candidates.sort_by_key(|validator| committee.stake(*validator));
        tolerated = candidates;
    }
    tolerated.truncate(count);
    tolerated
}

impl fmt::Display for Cast {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("all are honest")?;
        let mut others = self.hosts().filter(|validator| self.role(*validator) != Role::Honest);
        others.try_for_each(|validator| write!(f, "; but node{validator} is {:?}", self.role(validator)))
    }
}
