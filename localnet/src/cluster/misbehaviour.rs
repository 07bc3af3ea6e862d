//! The simulator's faulty behaviours, by name.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sheaf_sim::{Adversary, Behaviour};

/// These adversaries can wrap a real node. Parsing, help, errors and `cluster.json` use the simulator's names for them.
const ALL: &[Misbehaviour] = &[
    Misbehaviour(Adversary::Equivocate, Behaviour::Equivocate),
    Misbehaviour(Adversary::Withhold, Behaviour::Withhold),
    Misbehaviour(Adversary::Censor, Behaviour::Censor),
    Misbehaviour(Adversary::Spoil, Behaviour::Spoil),
    Misbehaviour(Adversary::BreakChain, Behaviour::BreakChain),
    Misbehaviour(Adversary::BadCoding, Behaviour::BadCoding),
    Misbehaviour(Adversary::DropRelay, Behaviour::DropRelay),
    Misbehaviour(Adversary::CorruptRelay, Behaviour::CorruptRelay),
    Misbehaviour(Adversary::Forge, Behaviour::Forge),
    Misbehaviour(Adversary::Lag, Behaviour::Lag),
    Misbehaviour(Adversary::Starve, Behaviour::Starve),
    Misbehaviour(Adversary::Split, Behaviour::Split),
    Misbehaviour(Adversary::Alternate, Behaviour::Alternate),
];

#[derive(Clone, Copy, PartialEq)]
pub struct Misbehaviour(Adversary, Behaviour);

impl Misbehaviour {
    pub fn names() -> String {
        ALL.iter().map(|known| known.0.name()).collect::<Vec<_>>().join(", ")
    }

    pub fn behaviour(self) -> Behaviour {
        self.1
    }
}

impl FromStr for Misbehaviour {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = ALL.iter().copied().find(|known| known.0.name() == name);
        found.ok_or_else(|| format!("there is no behaviour `{name}`; choose from {}", Self::names()))
    }
}

impl fmt::Display for Misbehaviour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.name())
    }
}

impl Serialize for Misbehaviour {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Misbehaviour {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}
