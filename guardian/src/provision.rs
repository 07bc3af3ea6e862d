//! Binds a new guardian to its network, before any node can show it another.

use std::sync::Arc;

use sheaf_client::Client;
use sheaf_config::{Home, NodeConfig};
use sheaf_files::optional;
use sheaf_safety::{ConsensusState, Guardian, Request, Response, SafetyData, SafetyStore};
use sheaf_types::{CachedVerifier, EpochProof, Opening, Waypoint};

use crate::{Error, recover, store};

/// Puts a stopped guardian into the epoch that `waypoint` opens, and returns its state. The home's genesis must
/// lead there: by itself if the waypoint is the first, and otherwise through the epochs that `node` proves.
pub fn provision(
    home: &Home,
    config: &NodeConfig,
    waypoint: Waypoint,
    node: Option<&Client>,
) -> Result<ConsensusState, Error> {
    let path = home.genesis_path();
    let genesis = optional(home.load_genesis())?.ok_or_else(|| {
        Error::Setup(format!(
            "{} does not exist; copy it from any node, as it need not be trusted",
            path.display()
        ))
    })?;
    let (chain, first) = (genesis.hash(), genesis.waypoint());
    let mut store = store::open(home, config)?;
    store.read_keys()?;
    let recorded = store.claim()?;
    if let Some(other) = recorded.chain().filter(|recorded| *recorded != chain) {
        return Err(Error::Setup(format!(
            "this guardian already follows the network with genesis {other}, not {chain}; each network needs its \
             own keys and home"
        )));
    }

    // The record's own rules check each step, on a copy that is stored only once the waypoint is reached.
    let mut walk = Walk::from(SafetyData::for_new_keys());
    let mut state = walk.follow(EpochProof { genesis: Some(genesis), checkpoints: Vec::new() })?;
    while state.waypoint != Some(waypoint) {
        let Some(node) = node else {
            return Err(Error::Setup(format!(
                "{} has the waypoint {first}, not {waypoint}; get the file again, or add --node if that is a later \
                 waypoint",
                path.display()
            )));
        };
        let url = node.url();
        let failed = |problem: String| Error::Node { url: url.to_owned(), problem };
        let mut proof = recover::fetch_proof(node, state.epoch).map_err(failed)?;
        let opens_it = |opening: Opening| opening.waypoint() == waypoint;
        let place =
            proof.checkpoints.iter().position(|link| Opening::after(&link.checkpoint).is_some_and(opens_it));
        proof.checkpoints.truncate(place.map_or(usize::MAX, |place| place + 1));
        let before = std::mem::replace(&mut state, walk.follow(proof)?);
        if state.epoch == before.epoch {
            return Err(Error::Setup(format!(
                "the epochs that {url} proves from {} do not pass through {waypoint}; it is mistyped, of another \
                 network, or newer than that node",
                path.display()
            )));
        }
    }

    // A guardian that has been in an epoch may have signed there, so its record is never replaced.
    if recorded.chain().is_some() {
        return Ok(ConsensusState::at_rest(&recorded));
    }
    let reached = walk.saved.0;
    let data = match recorded.recovery() {
        Some(recovery) => SafetyData::recovered(Some(reached), None, recovery),
        None => reached,
    };
    store.save(&data).map(|()| ConsensusState::at_rest(&data))
}

/// A guardian with no keys, whose record stays in memory.
struct Walk {
    guardian: Guardian,
    saved: InMemory,
}

struct InMemory(SafetyData);

impl From<SafetyData> for Walk {
    fn from(data: SafetyData) -> Self {
        let guardian = Guardian::new(Vec::new(), Arc::new(CachedVerifier::default()), None, data.clone());
        Self { guardian, saved: InMemory(data) }
    }
}

impl Walk {
    fn follow(&mut self, proof: EpochProof) -> Result<ConsensusState, Error> {
        let held = self.guardian.handle(Request::Initialize { proof: Box::new(proof), name: String::new() });
        match held.and_then(|held| self.guardian.release(held, &mut self.saved)) {
            Ok(Response::State(state)) => Ok(*state),
            Ok(_) => Err(Error::Setup("the guardian did not report its state".into())),
            Err(refusal) => Err(Error::Setup(format!("the guardian refuses: {refusal}"))),
        }
    }
}

impl SafetyStore for InMemory {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        self.0 = data.clone();
        Ok(())
    }
}
