use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    path::Path,
    thread,
};

use sheaf_config::{Home, write_genesis};
use sheaf_fixtures::{Network, genesis, signers, validator};
use sheaf_types::{CertifiedCheckpoint, EpochProof, Genesis, Opening, Parameters, Slot, Validator, Waypoint};
use tempfile::tempdir;

use crate::cli::tests::{assert_fails, sheaf};

/// Short, so that a few epochs make several pages.
const LINKS_IN_A_PAGE: usize = 3;

#[derive(Clone)]
struct Chain {
    genesis: Genesis,
    ends: Vec<CertifiedCheckpoint>,
}

impl Chain {
    /// Each epoch replaces a validator. Chains that differ in `stake` are forks of one genesis.
    fn new(epochs: u16, stake: u64) -> Self {
        let genesis = genesis(&[1; 4], Parameters::default());
        let (mut network, mut ends) = (Network::of(&genesis), Vec::new());
        for epoch in 0..epochs {
            let (slot, tree) = (Slot(10 * u64::from(epoch + 1)), network.committee.opening().tree);
            let end = network.signed_by_all(network.last_checkpoint(slot, tree, |charter| {
                charter.validators[usize::from(epoch % 4)] = validator(epoch + 4, stake);
            }));
            network = network.after_epoch(&end);
            ends.push(end);
        }
        Self { genesis, ends }
    }

    fn opening(&self, epoch: usize) -> Opening {
        let after = |ended: usize| Opening::after(&self.ends[ended].checkpoint).unwrap();
        epoch.checked_sub(1).map_or_else(|| Opening::of_genesis(&self.genesis), after)
    }

    fn waypoint(&self, epoch: usize) -> Waypoint {
        self.opening(epoch).waypoint()
    }

    fn answer(&self, query: &str) -> Option<EpochProof> {
        let names = |epoch: usize| [format!("from={epoch}"), format!("waypoint={}", self.waypoint(epoch))];
        let from = (0..=self.ends.len()).find(|epoch| names(*epoch).contains(&query.to_owned()))?;
        let checkpoints = self.ends.iter().skip(from.saturating_sub(1)).take(LINKS_IN_A_PAGE).cloned();
        Some(EpochProof {
            genesis: (from == 0).then(|| self.genesis.clone()),
            checkpoints: checkpoints.collect(),
        })
    }

    fn serve(&self) -> String {
        self.serve_with_pages_of(self)
    }

    /// A peer that shows what a waypoint names, and then tells the history of `other`.
    fn serve_with_pages_of(&self, other: &Self) -> String {
        let (listener, chains) = (TcpListener::bind("127.0.0.1:0").unwrap(), [self.clone(), other.clone()]);
        let address = listener.local_addr().unwrap().to_string();
        thread::spawn(move || {
            for mut socket in listener.incoming().flatten() {
                let lines = BufReader::new(&socket).lines().map(Result::unwrap);
                let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                let query = head[0].split(['?', ' ']).nth(2).unwrap();
                let (status, body) = match chains[usize::from(query.starts_with("from"))].answer(query) {
                    Some(page) => (200, serde_json::to_string(&page).unwrap()),
                    None => (404, r#"{"error":{"code":"not_found","message":""}}"#.to_owned()),
                };
                write!(socket, "HTTP/1.1 {status} -\r\nconnection: close\r\n\r\n{body}").unwrap();
            }
        });
        address
    }
}

fn join(peer: &str, waypoint: Waypoint) -> String {
    format!("join --home @/new/erin --peer {peer} --waypoint {waypoint}")
}

fn home(dir: &Path) -> Home {
    Home::new(dir.join("new/erin"))
}

fn assert_dials(dir: &Path, opening: &Opening) {
    let peers = home(dir).load_config().unwrap().p2p.peers;
    let validators = opening.state.charter.validators.iter().map(|validator| validator.identity_key);
    assert!(peers.iter().map(|peer| peer.identity_key).eq(validators), "{peers:?}");
}

#[test]
fn any_waypoint_leads_to_the_genesis_and_the_newest_validators() {
    let chain = Chain::new(8, 1);
    let peer = chain.serve();
    for epoch in [0, 3, 4, 8] {
        let dir = tempdir().unwrap();
        let options = "--archive --address [2001:db8::5]:7005";
        sheaf(dir.path(), &format!("{} {options}", join(&peer, chain.waypoint(epoch)))).unwrap();
        let (home, waypoint) = (home(dir.path()), Some(chain.waypoint(epoch)));
        let config = home.load_config().unwrap();
        assert_eq!((config.waypoint, config.retain_epochs), (waypoint, 0));
        assert_eq!(config.p2p.listen.to_string(), "[::]:7005");
        assert_eq!(home.load_genesis().unwrap(), chain.genesis);
        assert_dials(dir.path(), &chain.opening(8));
    }
}

#[test]
fn a_false_history_is_refused_and_leaves_nothing() {
    let (dir, chain, fork) = (tempdir().unwrap(), Chain::new(6, 1), Chain::new(6, 2));
    let (mut renamed, mut undersigned) = (chain.clone(), chain.clone());
    renamed.genesis.chain_id = "other".into();
    undersigned.ends[5].signers = signers(&[0, 1]);
    for (peer, expected) in [
        (fork.serve(), "does not know the waypoint"),
        (chain.serve_with_pages_of(&fork), "does not pass through the waypoint"),
        (chain.serve_with_pages_of(&renamed), "its genesis is not the waypoint's"),
        (chain.serve_with_pages_of(&Chain::new(2, 1)), "stops at epoch 2"),
        (undersigned.serve(), "should end epoch 5 is invalid"),
    ] {
        assert_fails(dir.path(), &join(&peer, chain.waypoint(4)), expected);
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
    }
}

#[test]
fn bad_options_leave_nothing() {
    let (dir, chain) = (tempdir().unwrap(), Chain::new(0, 1));
    let join = join(&chain.serve(), chain.waypoint(0));
    for (options, expected) in [
        ("--name a/b", "must be 1 to 64 letters"),
        ("--set retain_epoch=1", "did you mean `retain_epochs`"),
        ("--archive --set retain_epochs=2", "contradicts --archive"),
        ("--set waypoint=", "contradicts --waypoint"),
    ] {
        assert_fails(dir.path(), &format!("{join} {options}"), expected);
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
    }
}

#[test]
fn a_later_peer_makes_up_for_one_that_lies_or_lags() {
    let (dir, chain) = (tempdir().unwrap(), Chain::new(7, 1));
    let peers = [chain.serve_with_pages_of(&Chain::new(7, 2)), Chain::new(2, 1).serve(), chain.serve()];
    sheaf(dir.path(), &join(&peers.join(" --peer "), chain.waypoint(1))).unwrap();
    assert_dials(dir.path(), &chain.opening(7));
}

#[test]
fn a_home_from_init_keeps_its_keys_and_settings_and_one_network() {
    let (scratch, chain) = (tempdir().unwrap(), Chain::new(1, 1));
    let (dir, join) = (scratch.path(), join(&chain.serve(), chain.waypoint(1)));
    sheaf(dir, "init --home @/new/erin --set api.workers=3").unwrap();
    let keys =
        || ["identity.json", "guardian/keys.json"].map(|file| fs::read(home(dir).path().join(file)).unwrap());
    let before = keys();
    assert_fails(dir, &format!("{join} --name frank"), "has the name erin");
    for _ in 0..2 {
        sheaf(dir, &join).unwrap();
        assert_eq!((keys(), home(dir).load_config().unwrap().api.workers), (before.clone(), 3));
        assert_dials(dir, &chain.opening(1));
    }

    let other = Genesis { chain_id: "other".into(), ..chain.genesis };
    write_genesis(&home(dir).genesis_path(), &other).unwrap();
    assert_fails(dir, &join, "the genesis of another network");
    assert_eq!((keys(), home(dir).load_genesis().unwrap()), (before, other));
}

#[test]
fn a_large_set_gives_only_its_heaviest_validators_as_peers() {
    let validators: Vec<Validator> = (0..40).map(|index| validator(index, u64::from(index) + 1)).collect();
    let peers = super::peers(&validators, Some(validators[39].identity_key), &[]);
    let heaviest = validators[23..39].iter().rev().map(|validator| &validator.address);
    assert!(peers.iter().map(|peer| &peer.address).eq(heaviest), "{peers:?}");
}
