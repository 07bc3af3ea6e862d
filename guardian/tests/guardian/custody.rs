use std::fs;

use sheaf_config::GuardianMode;
use sheaf_guardian::{add_keys, check, open_link, read_state, set_passphrase};
use sheaf_keystore::SecretSource;
use sheaf_safety::Response;
use sheaf_types::{CachedVerifier, Slot, ValidatorIndex};

use crate::assert_fails;
use crate::rig::{FORMS, Form, Rig};

/// Adds keys under the running guardian, and has it sign with them in the next epoch.
pub fn rotate(rig: &mut Rig) {
    let (vote_key, possession, proposal_key) = add_keys(&rig.home, &rig.config()).expect("new keys");
    rig.end_epoch(100, 1, |charter| {
        let me = &mut charter.validators[0];
        (me.vote_key, me.proof_of_possession, me.proposal_key) = (vote_key, possession, proposal_key);
        assert_eq!(me.validate(), Ok(()));
    });
    rig.catch_up();
    let Response::Proposal(signatures) = rig.signs(|rig| rig.proposal(101, 'a')) else {
        panic!("no proposal")
    };
    let committee = &rig.network.committee;
    let message = committee.proposal_message(Slot(101), 0, sheaf_fixtures::id('a'));
    assert!(committee.verifier().verify_proposal(ValidatorIndex(0), &message, &signatures[0]));
}

#[test]
fn a_running_guardian_finds_added_keys_at_the_next_epoch() {
    for mut rig in FORMS.map(Rig::new) {
        rotate(&mut rig);
        assert_eq!(rig.restart().validator, Some(ValidatorIndex(0)));
    }
}

#[test]
fn keys_added_at_once_are_all_kept() {
    let rig = Rig::stopped(Form::Internal, |_| {});
    let (home, config) = (&rig.home, &rig.config());
    std::thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(|| add_keys(home, config).unwrap()))));
    assert_eq!(check(home, config).unwrap().unwrap().len(), 9);
}

#[test]
fn encrypted_keys_stay_encrypted_and_need_the_current_passphrase() {
    let mut rig = Rig::new(Form::Internal);
    let [old, new] = ["old", "new"].map(|name| rig.dir.path().join(name));
    fs::write(&old, "first").and_then(|()| fs::write(&new, "second")).unwrap();
    rig.configure(|config| config.custody.passphrase_file = Some(old.clone()));
    set_passphrase(&rig.home, &rig.config(), None).unwrap();
    rig.restart();
    rotate(&mut rig);
    assert!(rig.home.guardian().read_keys().unwrap().is_encrypted().unwrap());

    rig.configure(|config| config.custody.passphrase_file = Some(new));
    assert_fails(rig.start(), "the passphrase is wrong");
    set_passphrase(&rig.home, &rig.config(), Some(&SecretSource::passphrase_file(old))).unwrap();
    assert_eq!(rig.restart().last_proposal(), Slot(101));
}

#[test]
fn keys_damaged_under_a_running_guardian_stop_only_its_next_start() {
    let mut rig = Rig::new(Form::Internal);
    fs::write(rig.home.guardian_dir().join("keys.json"), "{").unwrap();
    assert_eq!(rig.catch_up().validator, Some(ValidatorIndex(0)));
    assert_fails(rig.start(), "they are damaged");
}

#[test]
fn the_state_of_a_guardian_inside_a_running_node_is_read_from_its_store() {
    let mut rig = Rig::new(Form::Internal);
    rig.signs(|rig| rig.proposal(7, 'a'));
    let (state, is_live) = read_state(&rig.home, &rig.config()).unwrap();
    assert_eq!((state.last_proposal(), is_live), (Slot(7), false));
}

#[test]
fn an_observer_has_no_guardian_and_a_validator_that_lost_its_own_does_not_start() {
    let rig = Rig::stopped(Form::Internal, |_| {});
    let open = |guardian| {
        open_link(
            &rig.home,
            &sheaf_config::NodeConfig { guardian, ..rig.config() },
            CachedVerifier::default(),
        )
    };
    assert!(open(GuardianMode::None).unwrap().is_none());
    fs::remove_dir_all(rig.home.guardian_dir()).unwrap();
    assert_fails(open(GuardianMode::Internal), "keys.json does not exist");
    fs::remove_file(rig.home.validator_path()).unwrap();
    assert!(open(GuardianMode::Internal).unwrap().is_none());
}
