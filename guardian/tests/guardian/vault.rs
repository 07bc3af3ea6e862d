//! The Vault store against the mock. `real_vault` runs the shared part against a real server too.

use std::fs;
use std::time::Duration;

use serde_json::json;
use sheaf_config::VaultConfig;
use sheaf_guardian::{Error, NewestEpoch, add_keys, move_to_vault, read_state, recover, set_passphrase};
use sheaf_safety::{Idle, Refusal, Request};
use sheaf_types::{Epoch, Slot};

use crate::custody::rotate;
use crate::mock_vault::MockVault;
use crate::rig::{FORMS, Form, Rig};
use crate::{assert_fails, wait_until};

const RECORD: &str = "sheaf/guardian/safety";

/// Has signed a block for slot 1 on files, and is ready to move.
pub fn bound_for(form: Form, vault: VaultConfig, token: &str) -> Rig {
    let mut rig = Rig::new(form);
    rig.signs(|rig| rig.proposal(1, 'a'));
    rig.stop();
    fs::write(rig.home.path().join("token"), token).expect("a writable home");
    rig.configure(|config| config.vault = VaultConfig { token_file: Some("token".into()), ..vault });
    rig
}

fn bound_for_mock(form: Form, vault: &MockVault) -> Rig {
    let config = VaultConfig { url: Some(vault.url.clone()), ..VaultConfig::default() };
    bound_for(form, config, "first-token\n")
}

fn on_mock(form: Form, lease: Duration) -> (Rig, MockVault) {
    let vault = MockVault::start();
    let mut rig = bound_for_mock(form, &vault);
    rig.configure(|config| config.vault.lease = lease);
    move_to_vault(&rig.home, &rig.config()).expect("it moves");
    rig.restart();
    (rig, vault)
}

pub fn encrypt(rig: &Rig) -> Result<(), Error> {
    fs::write(rig.home.path().join("passphrase"), "a passphrase").expect("a writable home");
    rig.configure(|config| config.custody.passphrase_file = Some("passphrase".into()));
    set_passphrase(&rig.home, &rig.config(), None)
}

/// Long enough that no heartbeat comes during a test.
const QUIET: Duration = Duration::from_secs(3600);

/// Moving in, two guardians, a sealed Vault, a rotation and a recovery.
pub fn live_in_vault(rig: &mut Rig, set_sealed: impl Fn(bool)) {
    move_to_vault(&rig.home, &rig.config()).expect("it moves");
    assert!(["keys.json", "safety.dat"].iter().all(|file| !rig.home.guardian_dir().join(file).exists()));
    rig.restart();
    rig.refuses(|rig| rig.proposal(1, 'b'), Refusal::ConflictingProposal(Slot(1)));
    assert_fails(rig.serve(), "another guardian is using");

    set_sealed(true);
    for request in [rig.proposal(2, 'a'), rig.proposal(2, 'a'), Request::ConsensusState] {
        let error = rig.link().call(&[request]).expect_err("nothing leaves");
        assert!(!error.is_fatal() && error.to_string().contains("sealed"), "{error}");
    }
    set_sealed(false);
    rig.signs(|rig| rig.proposal(2, 'a'));

    rig.stop();
    set_sealed(true);
    rig.start().expect("it waits for Vault");
    assert_fails(rig.link().call(&[Request::ConsensusState]), "sealed");
    set_sealed(false);
    assert_eq!(rig.catch_up().last_proposal(), Slot(2));

    rotate(rig);
    rig.stop();
    assert_eq!(read_state(&rig.home, &rig.config()).expect("a record").0.last_proposal(), Slot(101));
    let recovery = recover(&rig.home, &rig.config(), &NewestEpoch::Given(Epoch(1))).expect("it recovers");
    assert_eq!(rig.restart().idle, Some(Idle::Recovering(recovery)));
}

#[test]
fn a_guardian_of_any_form_lives_in_vault() {
    for form in FORMS {
        let vault = MockVault::start();
        vault.state().namespace = Some("team".into());
        let mut rig = bound_for_mock(form, &vault);
        rig.configure(|config| {
            (config.vault.namespace, config.vault.lease) = (Some("team".into()), Duration::from_secs(3))
        });
        live_in_vault(&mut rig, |sealed| vault.state().is_sealed = sealed);
    }
}

#[test]
fn a_guardian_that_was_taken_over_while_cut_off_never_signs_again() {
    let (mut rig, vault) = on_mock(Form::Internal, QUIET);
    // As if it had been silent for its whole lease.
    vault.state().secrets.get_mut(RECORD).unwrap().1.as_mut().unwrap()["lease_ms"] = json!(1);
    let mut successor = rig.connect().unwrap();
    assert!(successor.call(&[rig.initialize(), rig.proposal(2, 'a')]).unwrap()[1].is_ok());
    drop(successor);
    let rival = [rig.proposal(2, 'b')];
    let error = rig.link().call(&rival).unwrap_err();
    assert!(error.is_fatal() && error.to_string().contains("taken over"), "{error}");
    rig.restart();
    rig.refuses(|rig| rig.proposal(2, 'b'), Refusal::ConflictingProposal(Slot(2)));
}

#[test]
fn a_write_that_failed_or_whose_answer_was_lost_gives_no_signature_and_is_made_good() {
    let (mut rig, vault) = on_mock(Form::Internal, QUIET);
    for (slot, faults) in [(2, (true, false)), (3, (false, true))] {
        let set = |faults| {
            let state = &mut *vault.state();
            (state.is_unreachable, state.loses_answers) = faults;
        };
        let (request, stale_before) = ([rig.proposal(slot, 'a')], vault.state().stale_writes);
        set(faults);
        assert!(!rig.link().call(&request).unwrap_err().is_fatal());
        set((false, false));
        rig.signs(|rig| rig.proposal(slot, 'a'));
        assert_eq!(vault.state().stale_writes - stale_before, usize::from(faults.1));
    }
    assert_eq!(rig.restart().last_proposal(), Slot(3));
}

#[test]
fn the_token_is_renewed_and_read_again_once_it_is_refused() {
    let (mut rig, vault) = on_mock(Form::Internal, QUIET);
    wait_until("it has renewed twice", || vault.state().renewals >= 2);
    vault.state().token = "second-token".into();
    let request = [rig.proposal(2, 'a')];
    let error = rig.link().call(&request).unwrap_err();
    assert!(
        !error.is_fatal()
            && error.to_string().contains("denies access")
            && !error.to_string().contains("-token")
    );
    assert_fails(rig.connect(), "denies access");
    fs::write(rig.home.path().join("token"), "second-token").unwrap();
    rig.signs(|rig| rig.proposal(2, 'a'));
}

#[test]
fn a_missing_or_damaged_record_in_vault_is_refused_by_name_until_it_is_recovered() {
    let (mut rig, vault) = on_mock(Form::Internal, QUIET);
    let cases = [
        (None, "does not exist"),
        (Some(json!({})), "lacks the field `record`"),
        (Some(json!({ "record": "?" })), "corrupt"),
        (Some(json!({ "record": "AQAAAA==" })), "truncated"),
        (Some(json!({ "record": "AgAAAA==" })), "version 2"),
    ];
    for (stored, expected) in cases {
        rig.stop();
        vault.state().secrets.get_mut(RECORD).unwrap().1 = stored;
        assert_fails(rig.start(), expected);
        recover(&rig.home, &rig.config(), &NewestEpoch::Given(Epoch(0))).unwrap();
        assert_eq!(rig.restart().validator, None);
    }
}

#[test]
fn nothing_moves_to_a_path_in_use_or_a_server_that_ignores_check_and_set() {
    let (_first, occupied) = on_mock(Form::Internal, QUIET);
    let careless = MockVault::start();
    careless.state().ignores_cas = true;
    for (vault, expected) in [(&occupied, "never overwritten"), (&careless, "KV version 2")] {
        let mut rig = bound_for_mock(Form::Internal, vault);
        add_keys(&rig.home, &rig.config()).unwrap();
        assert_fails(move_to_vault(&rig.home, &rig.config()), expected);
        assert_eq!(rig.restart().last_proposal(), Slot(1));
    }
    assert!(!careless.state().secrets.contains_key("sheaf/guardian/keys"));
}

#[test]
fn encrypting_leaves_no_plain_version_or_says_how_to_destroy_it() {
    for (allows_destroying, max_versions) in [(true, 1000), (false, 10), (false, 1000)] {
        let (mut rig, vault) = on_mock(Form::Internal, QUIET);
        vault.state().allows_destroying = allows_destroying;
        vault.state().max_versions = max_versions;
        add_keys(&rig.home, &rig.config()).unwrap();
        if !allows_destroying && max_versions > 10 {
            assert_fails(encrypt(&rig), "vault kv destroy -versions=2,1 -mount=secret sheaf/guardian/keys");
            vault.state().allows_destroying = true;
        }
        encrypt(&rig).unwrap();
        let older = json!(vault.state().older_keys).to_string();
        assert!(!older.contains(&hex::encode("vote_seed")), "{older}");
        assert_eq!(rig.restart().last_proposal(), Slot(1));
    }
}

#[test]
fn nothing_is_entrusted_to_a_mount_or_a_secret_that_expires() {
    for expiring in ["", "keys", "safety"] {
        let vault = MockVault::start();
        vault.state().expiring = Some(expiring);
        let mut rig = bound_for_mock(Form::Internal, &vault);
        assert_fails(move_to_vault(&rig.home, &rig.config()), "delete_version_after");
        assert_eq!(vault.state().secrets.contains_key("sheaf/guardian/keys"), expiring == "keys");
        assert_eq!(rig.restart().last_proposal(), Slot(1));
    }

    let (mut rig, vault) = on_mock(Form::Internal, QUIET);
    vault.state().expiring = Some("");
    let request = [rig.proposal(2, 'a')];
    assert_fails(rig.link().call(&request), "delete_version_after");
    assert_fails(add_keys(&rig.home, &rig.config()), "delete_version_after");
    assert_eq!(vault.state().secrets["sheaf/guardian/keys"].0, 1);
    vault.state().expiring = None;
    rig.signs(|rig| rig.proposal(2, 'a'));
}
