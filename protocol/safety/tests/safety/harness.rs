//! Validator 0's guardian, on a disk in memory.

use std::sync::Arc;

use sheaf_fixtures::{Network, at, genesis, id, ids, keys, later, skips};
use sheaf_safety::{ConsensusState, Guardian, Refusal, Request, Response, SafetyData, SafetyStore};
use sheaf_types::{
    Accumulator, Basis, CachedVerifier, Certificate, CertifiedCheckpoint, Charter, Checkpoint,
    CheckpointVote, Ed25519Key, EpochProof, ExtensionProof, Parameters, Position, ProposalSignature,
    SignRequest, Signed, Slot, Subtree, Ticket, TreeHash, TreeHead, TxId, ValidatorIndex, Vector,
};

#[derive(Default)]
pub struct Disk {
    pub saves: Vec<Vec<u8>>,
    pub is_full: bool,
}

impl SafetyStore for Disk {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        if self.is_full {
            return Err("no space left".into());
        }
        self.saves.push(data.to_bytes());
        Ok(())
    }
}

pub struct Harness {
    /// In the epoch that `proof` reaches.
    pub network: Network,
    pub proof: EpochProof,
    pub guardian: Guardian,
    pub disk: Disk,
}

pub fn guardian(data: SafetyData, execution_key: Option<Ed25519Key>) -> Guardian {
    Guardian::new(vec![Box::new(keys(0))], Arc::new(CachedVerifier::default()), execution_key, data)
}

impl Harness {
    pub fn uninitialized() -> Self {
        let genesis = genesis(&[1; 4], Parameters::default());
        Self {
            network: Network::of(&genesis),
            proof: EpochProof { genesis: Some(genesis), checkpoints: Vec::new() },
            guardian: guardian(SafetyData::for_new_keys(), None),
            disk: Disk::default(),
        }
    }

    pub fn new() -> Self {
        let mut harness = Self::uninitialized();
        harness.catch_up();
        harness
    }

    pub fn saved(&self) -> SafetyData {
        SafetyData::from_bytes(self.disk.saves.last().expect("something was saved")).expect("it loads")
    }

    pub fn restart(&mut self) {
        self.start_from(self.saved(), None);
    }

    /// Initialises the new guardian without letting it save.
    pub fn start_from(&mut self, data: SafetyData, execution_key: Option<Ed25519Key>) {
        self.guardian = guardian(data, execution_key);
        let request = Request::Initialize { proof: Box::new(self.proof.clone()), name: "v0".into() };
        drop(self.guardian.handle(request).expect("the proof holds its waypoint"));
    }

    pub fn ask(&mut self, request: Request) -> Result<Response, Refusal> {
        let held = self.guardian.handle(request)?;
        self.guardian.release(held, &mut self.disk)
    }

    pub fn state(&mut self) -> Result<ConsensusState, Refusal> {
        self.ask(Request::ConsensusState).map(into_state)
    }

    pub fn initialize(&mut self, proof: EpochProof, name: &str) -> Result<ConsensusState, Refusal> {
        self.ask(Request::Initialize { proof: Box::new(proof), name: name.into() }).map(into_state)
    }

    pub fn catch_up(&mut self) -> ConsensusState {
        self.initialize(self.proof.clone(), "v0").expect("the proof is valid")
    }

    /// The network ends its epoch at `slot`, which is that many seconds in, with a log of as many entries. The
    /// guardian is not told.
    pub fn end_epoch(&mut self, slot: u64, amend: impl FnOnce(&mut Charter)) -> CertifiedCheckpoint {
        let end = self.network.signed_by_all(self.network.last_checkpoint(Slot(slot), tree(slot), amend));
        self.network = self.network.after_epoch(&end);
        self.proof.checkpoints.push(end.clone());
        end
    }

    pub fn message(&self, request: SignRequest) -> Request {
        Request::Message { epoch: self.network.committee.epoch(), request }
    }

    pub fn proposal(&self, slot: u64, roots: &str) -> Request {
        let (epoch, roots) = (self.network.committee.epoch(), roots.chars().map(id).collect());
        Request::Proposal { epoch, author: ValidatorIndex(0), slot: Slot(slot), roots }
    }

    pub fn sign(&mut self, request: SignRequest) -> Result<Signed, Refusal> {
        let Response::Signed(signed) = self.ask(self.message(request))? else { panic!("not a message") };
        Ok(signed)
    }

    pub fn propose(&mut self, slot: u64, roots: &str) -> Result<Vec<ProposalSignature>, Refusal> {
        let Response::Proposal(signatures) = self.ask(self.proposal(slot, roots))? else {
            panic!("not a proposal")
        };
        Ok(signatures)
    }

    /// Asks for a checkpoint, with a proof that starts at the log size `from`.
    pub fn attest(&mut self, checkpoint: Checkpoint, from: u64) -> Result<CheckpointVote, Refusal> {
        let Response::Checkpoint(vote) = self.ask(extending(checkpoint, from))? else {
            panic!("not a checkpoint")
        };
        Ok(vote)
    }

    pub fn checkpoint(&self, slot: u64, log_size: u64) -> Checkpoint {
        self.network.checkpoint(Slot(slot), tree(log_size))
    }

    /// A last round of `view` whose high holds the value `letters`.
    pub fn high(&self, view: u32, letters: &str) -> Arc<Certificate> {
        self.network.output(view, if view == 1 { ids(letters) } else { later(0, letters) })
    }

    /// A ticket for `view` that leads to `letters`, the value of the view `named`.
    pub fn ticket(&self, view: u32, named: u32, letters: &str) -> Ticket {
        let best = self.high(named, letters);
        match view - 1 {
            before if before == named => Ticket::Certified(best),
            before => Ticket::TimedOut(self.network.timeouts(before, &[(named, &[1, 2])], best)),
        }
    }

    /// Asks for a timeout in the ticket's view.
    pub fn time_out(&mut self, ticket: Ticket, named: u32) -> Result<Signed, Refusal> {
        let empty = self.network.output(ticket.view().0, skips(1));
        self.sign(SignRequest::Timeout { ticket, empty, best: self.high(named, "a") })
    }
}

pub fn first_input(slot: u64, letters: &str) -> SignRequest {
    let position = Position { slot: Slot(slot), ..at(1, 1) };
    SignRequest::Vote { position, basis: Basis::Input(ids(letters)), ticket: None }
}

pub fn later_input(view: u32, input: Vector, ticket: Ticket) -> SignRequest {
    SignRequest::Vote { position: at(view, 1), basis: Basis::Input(input), ticket: Some(ticket) }
}

fn into_state(response: Response) -> ConsensusState {
    let Response::State(state) = response else { panic!("not a state") };
    *state
}

fn subtree_hash(subtree: Subtree) -> Result<TreeHash, ()> {
    let mut accumulator = Accumulator::default();
    (subtree.first..subtree.end())
        .for_each(|index| accumulator.push(&TxId::of(&index.to_le_bytes()), |_, _| {}));
    Ok(accumulator.root())
}

/// The first entries of the one log that all tests share.
pub fn tree(size: u64) -> TreeHead {
    TreeHead { size, root: Accumulator::at(size, subtree_hash).expect("every hash is known").root() }
}

pub fn extending(checkpoint: Checkpoint, from: u64) -> Request {
    let extension =
        ExtensionProof::new(from, checkpoint.log_size, subtree_hash).expect("every hash is known");
    Request::Checkpoint { checkpoint: Box::new(checkpoint), extension, execution: None }
}
