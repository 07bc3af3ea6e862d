//! Fixture validator 0's guardian, in any of its forms.

use std::fs;

use serde_json::json;
use sheaf_config::{GuardianMode, Home, LinkAddress, NewValidator, NodeConfig, write_genesis};
use sheaf_fixtures::{Network, at, genesis, id, ids};
use sheaf_guardian::{Error, GuardianLink, Server, open_link, split};
use sheaf_safety::{ConsensusState, Refusal, Request, Response};
use sheaf_types::{
    Basis, CachedVerifier, Charter, Digest, EpochProof, Parameters, Position, SignRequest, Slot,
    ValidatorIndex,
};
use tempfile::TempDir;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Internal,
    Unix,
    Tls,
}

pub const FORMS: [Form; 3] = [Form::Internal, Form::Unix, Form::Tls];

pub struct Rig {
    pub form: Form,
    pub link: Option<Box<dyn GuardianLink>>,
    pub server: Option<Server>,
    pub node_home: Home,
    /// The node's too, except over TLS.
    pub home: Home,
    /// In the epoch that `proof` reaches.
    pub network: Network,
    pub proof: EpochProof,
    pub dir: TempDir,
}

impl Rig {
    /// Nothing runs yet.
    pub fn stopped(form: Form, configure: impl FnOnce(&mut NodeConfig)) -> Self {
        let dir = TempDir::new().expect("a directory");
        // Far too deep for a socket's address.
        let node_home = Home::new(dir.path().join("deep/".repeat(30)).join("v0"));
        let guardian = if form == Form::Unix { GuardianMode::Process } else { GuardianMode::Internal };
        let mut config = NodeConfig { guardian, ..NodeConfig::default() };
        config.guardian_link.timeout = std::time::Duration::from_secs(60);
        configure(&mut config);
        let new = NewValidator { name: "v0".into(), address: "v0.example:7000".into(), stake: 1 };
        node_home.init(&new, &config).expect("a new home");
        let pair =
            json!({ "vote_seed": Digest::of("vote", &0u16), "proposal_seed": Digest::of("proposal", &0u16) });
        let keys = json!({ "version": 1, "keys": [pair] }).to_string();
        fs::write(node_home.guardian_dir().join("keys.json"), keys).expect("the fixture's keys");
        let genesis = genesis(&[1; 4], Parameters::default());
        write_genesis(&node_home.genesis_path(), &genesis).expect("a genesis");

        let mut home = node_home.clone();
        if form == Form::Tls {
            home = Home::new(dir.path().join("guardian-home"));
            // `start` finds a free port.
            let unset = LinkAddress::Tls("127.0.0.1:1".into());
            split(&node_home, &home, unset.clone(), unset).expect("it splits");
        }
        let (network, proof) =
            (Network::of(&genesis), EpochProof { genesis: Some(genesis), checkpoints: vec![] });
        Self { form, link: None, server: None, node_home, home, network, proof, dir }
    }

    pub fn new(form: Form) -> Self {
        let mut rig = Self::stopped(form, |_| {});
        rig.restart();
        rig
    }

    pub fn config(&self) -> NodeConfig {
        self.home.load_config().expect("valid settings")
    }

    pub fn configure(&self, change: impl FnOnce(&mut NodeConfig)) {
        let mut config = self.config();
        change(&mut config);
        self.home.save_config(&config).expect("a writable home");
    }

    pub fn serve(&self) -> Result<Server, Error> {
        let mut config = self.config();
        if self.form == Form::Tls {
            config.guardian_link.address = LinkAddress::Tls("127.0.0.1:0".into());
        }
        Server::start(&self.home, &config)
    }

    pub fn connect_with(&self, change: impl FnOnce(&mut NodeConfig)) -> Result<Box<dyn GuardianLink>, Error> {
        let mut config = self.node_home.load_config()?;
        if let Some(address) = self.server.as_ref().and_then(Server::tcp_address) {
            config.guardian_link.address = LinkAddress::Tls(address.to_string());
        }
        change(&mut config);
        Ok(open_link(&self.node_home, &config, CachedVerifier::default())?.expect("it has a guardian"))
    }

    pub fn connect(&self) -> Result<Box<dyn GuardianLink>, Error> {
        self.connect_with(|_| {})
    }

    pub fn stop(&mut self) {
        (self.link, self.server) = (None, None);
    }

    pub fn start(&mut self) -> Result<(), Error> {
        self.stop();
        self.server = (self.form != Form::Internal).then(|| self.serve()).transpose()?;
        self.link = Some(self.connect()?);
        Ok(())
    }

    pub fn restart(&mut self) -> ConsensusState {
        self.start().expect("it starts");
        self.catch_up()
    }

    pub fn link(&mut self) -> &mut dyn GuardianLink {
        self.link.as_mut().expect("it was started").as_mut()
    }

    pub fn ask(&mut self, request: Request) -> Result<Response, Refusal> {
        self.link().call(&[request]).expect("the guardian is there").remove(0)
    }

    pub fn initialize(&self) -> Request {
        Request::Initialize { proof: Box::new(self.proof.clone()), name: "v0".into() }
    }

    pub fn catch_up(&mut self) -> ConsensusState {
        match self.ask(self.initialize()) {
            Ok(Response::State(state)) => *state,
            other => panic!("{:?}: {other:?}", self.form),
        }
    }

    /// The network ends its epoch at `slot`, at a ledger time of `time_ms`. The guardian is not told.
    pub fn end_epoch(&mut self, slot: u64, time_ms: u64, amend: impl FnOnce(&mut Charter)) {
        let mut end = self.network.last_checkpoint(Slot(slot), self.network.committee.opening().tree, amend);
        end.time_ms = time_ms;
        let end = self.network.signed_by_all(end);
        self.network = self.network.after_epoch(&end);
        self.proof.checkpoints.push(end);
    }

    pub fn proposal(&self, slot: u64, root: char) -> Request {
        let epoch = self.network.committee.epoch();
        Request::Proposal { epoch, author: ValidatorIndex(0), slot: Slot(slot), roots: vec![id(root)] }
    }

    pub fn message(&self, request: SignRequest) -> Request {
        Request::Message { epoch: self.network.committee.epoch(), request }
    }

    pub fn input(&self, slot: u64, letters: &str) -> Request {
        let position = Position { slot: Slot(slot), ..at(1, 1) };
        self.message(SignRequest::Vote { position, basis: Basis::Input(ids(letters)), ticket: None })
    }

    #[track_caller]
    pub fn signs(&mut self, request: impl FnOnce(&Self) -> Request) -> Response {
        let (form, answer) = (self.form, self.ask(request(self)));
        answer.unwrap_or_else(|refusal| panic!("{form:?} refused: {refusal}"))
    }

    #[track_caller]
    pub fn refuses(&mut self, request: impl FnOnce(&Self) -> Request, refusal: impl Into<Refusal>) {
        assert_eq!(self.ask(request(self)), Err(refusal.into()), "{:?}", self.form);
    }
}
