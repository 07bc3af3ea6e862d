use std::{fs, path::Path};

use sheaf_config::{Home, write_genesis};
use sheaf_fixtures::{signers, validator};
use sheaf_types::{Genesis, Opening, Validator, Waypoint};
use tempfile::tempdir;

use crate::cli::tests::{assert_fails, chain::Chain, sheaf};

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
