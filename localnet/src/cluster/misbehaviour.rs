//! The simulator's faulty behaviours, by name.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sheaf_sim::Behaviour;

/// Parsing, help, errors and `cluster.json` all follow this list.
const ALL: &[Misbehaviour] = &[
    Misbehaviour("equivocate", Behaviour::Equivocate),
    Misbehaviour("withhold", Behaviour::Withhold),
    Misbehaviour("censor", Behaviour::Censor),
    Misbehaviour("spoil", Behaviour::Spoil),
    Misbehaviour("break-chain", Behaviour::BreakChain),
    Misbehaviour("bad-coding", Behaviour::BadCoding),
    Misbehaviour("drop-relay", Behaviour::DropRelay),
    Misbehaviour("corrupt-relay", Behaviour::CorruptRelay),
];

#[derive(Clone, Copy, PartialEq)]
pub struct Misbehaviour(&'static str, Behaviour);

impl Misbehaviour {
    pub fn names() -> String {
        ALL.iter().map(|known| known.0).collect::<Vec<_>>().join(", ")
    }

    pub fn behaviour(self) -> Behaviour {
        self.1
    }
}

impl FromStr for Misbehaviour {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = ALL.iter().copied().find(|known| known.0 == name);
        found.ok_or_else(|| format!("there is no behaviour `{name}`; choose from {}", Self::names()))
    }
}

impl fmt::Display for Misbehaviour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

impl Serialize for Misbehaviour {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.0)
    }
}

impl<'de> Deserialize<'de> for Misbehaviour {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}
