//! A separate guardian: who may reach it, and what they cannot do to it.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use sheaf_config::{Home, LinkAddress, NewValidator};
use sheaf_guardian::{GuardianLink, open_link, read_state};
use sheaf_safety::{Refusal, Request};
use sheaf_types::{CachedVerifier, Ed25519Key, Feature, Slot, decode, encode};

use crate::rig::{FORMS, Form, Rig};
use crate::{assert_fails, wait_until};

const GREETING: &[u8] = b"sheaf-guardian\x01\x00";
const STATE: &[Request] = &[Request::ConsensusState];

/// Not started, and with a socket whose path is short enough to use directly.
fn shallow() -> (Rig, PathBuf) {
    let rig = Rig::stopped(Form::Unix, |_| {});
    let path = rig.dir.path().join("s");
    rig.configure(|config| config.guardian_link.address = LinkAddress::Unix(path.clone()));
    (rig, path)
}

fn greeted(path: &PathBuf) -> UnixStream {
    let mut stream = UnixStream::connect(path).expect("it listens");
    stream.write_all(GREETING).and_then(|()| stream.read_exact(&mut [0; 16])).expect("it greets");
    stream
}

fn refusal_of(stream: &mut UnixStream, length: u32, body: &[u8]) -> Refusal {
    let mut reply_length = [0; 4];
    stream.write_all(&[&length.to_le_bytes(), body].concat()).expect("it reads");
    stream.read_exact(&mut reply_length).expect("it answers");
    let mut reply = vec![0; u32::from_le_bytes(reply_length) as usize];
    stream.read_exact(&mut reply).expect("a whole answer");
    decode(&reply[1..]).expect("a refusal")
}

#[test]
fn two_nodes_racing_on_one_guardian_get_one_block_and_one_vote_a_slot() {
    for rig in [Form::Unix, Form::Tls].map(Rig::new) {
        let race = |root, letters| {
            let mut link = rig.connect().unwrap();
            let batches: Vec<_> =
                (1..=16).map(|slot| [rig.proposal(slot, root), rig.input(slot, letters)]).collect();
            thread::spawn(move || batches.iter().map(|batch| link.call(batch).unwrap()).collect::<Vec<_>>())
        };
        let [first, second] = [race('a', "abcd"), race('b', "wxyz")].map(|node| node.join().unwrap());
        for (first, second) in first.iter().zip(&second) {
            assert_ne!(first[0].is_ok(), second[0].is_ok());
            assert!(first[1].is_ok() && first[1] == second[1]);
        }
    }
}

#[test]
fn two_guardians_cannot_open_one_store() {
    for mut rig in FORMS.map(Rig::new) {
        assert_fails(rig.serve(), "another guardian is using");
        rig.signs(|rig| rig.proposal(1, 'a'));
    }
}

#[test]
fn a_link_outlives_its_guardian_and_redials() {
    let mut rig = Rig::stopped(Form::Unix, |_| {});
    rig.link = Some(rig.connect().unwrap());
    for root in ['a', 'b'] {
        let away = rig.link().call(STATE).unwrap_err();
        assert!(!away.is_fatal());
        assert_fails(rig.link().call(STATE), "start `sheaf guardian run`");
        rig.server = Some(rig.serve().unwrap());
        rig.refuses(|rig| rig.proposal(1, root), Refusal::NotInitialized);
        rig.catch_up();
        assert_eq!(rig.ask(rig.proposal(1, root)).is_ok(), root == 'a');
        rig.server = None;
    }
}

#[test]
fn a_node_with_a_separate_guardian_needs_nothing_from_its_directory() {
    let mut rig = Rig::new(Form::Unix);
    let socket = fs::metadata(rig.home.path().join("guardian.sock")).unwrap();
    assert_eq!(socket.permissions().mode() & 0o777, 0o600);
    let (bare, mut config) = (Home::new(rig.dir.path().join("bare")), rig.config());
    config.guardian_link.address = LinkAddress::Unix(rig.home.path().join("guardian.sock"));
    rig.link = open_link(&bare, &config, CachedVerifier::default()).unwrap();
    rig.signs(|rig| rig.proposal(1, 'a'));
    let (state, is_live) = read_state(&bare, &config).unwrap();
    assert_eq!((state.last_proposal(), is_live), (Slot(1), true));
    assert!(!Rig::stopped(Form::Tls, |_| {}).node_home.guardian_dir().exists());
}

#[test]
fn over_tls_each_end_accepts_only_the_pinned_key() {
    let (mut rig, stranger) = (Rig::new(Form::Tls), Ed25519Key::from_seed(&[1; 32]));
    let mut misled = rig.connect_with(|config| config.guardian_link.guardian_key = Some(stranger)).unwrap();
    assert_fails(misled.call(STATE), "is not in `guardian_link.guardian_key`");
    assert_fails(
        rig.connect_with(|config| config.guardian_link.guardian_key = None),
        "sheaf guardian link-keys",
    );

    rig.configure(|config| config.guardian_link.node_keys = vec![stranger]);
    rig.start().unwrap();
    assert_fails(rig.link().call(STATE), "guardian_link.node_keys");
    rig.configure(|config| config.guardian_link.node_keys.clear());
    assert_fails(rig.start(), "no node could connect");
}

#[test]
fn silent_strangers_are_displaced_and_never_displace_a_node() {
    let mut rig = Rig::new(Form::Tls);
    let address = rig.server.as_ref().unwrap().tcp_address().unwrap();
    let mut silent: Vec<_> = (0..100).map(|_| TcpStream::connect(address).unwrap()).collect();
    assert!(rig.connect().unwrap().call(STATE).is_ok());
    silent[0].set_nonblocking(true).unwrap();
    assert_eq!(silent[0].read(&mut [0]).unwrap(), 0);
    rig.signs(|rig| rig.proposal(1, 'a'));
}

#[test]
fn clients_that_stall_hold_nobody_up_and_are_displaced() {
    let (mut rig, path) = shallow();
    rig.start().unwrap();
    let stall = |_| {
        let mut stream = greeted(&path);
        assert!(matches!(refusal_of(&mut stream, 0, &[]), Refusal::Serialization(_)));
        stream.write_all(&[200, 0, 0, 0, 1]).unwrap();
        stream
    };
    let mut stalled: Vec<_> = (0..20).map(stall).collect();
    rig.catch_up();
    stalled[0].set_nonblocking(true).unwrap();
    assert_eq!(stalled[0].read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_malformed_or_oversized_frame_is_refused_by_name() {
    let (mut rig, path) = shallow();
    rig.restart();
    let mut stream = greeted(&path);
    assert!(matches!(refusal_of(&mut stream, 2, &[1, 99]), Refusal::Serialization(_)));
    let many_states = [&[0x81, 0x08][..], &[0; 1025]].concat();
    assert!(refusal_of(&mut stream, 1027, &many_states).to_string().contains("at most 1024 requests"));
    assert!(matches!(refusal_of(&mut stream, u32::MAX, &[]), Refusal::TooLarge { .. }));
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    rig.signs(|rig| rig.proposal(1, 'a'));
}

#[test]
fn a_guardian_that_hangs_or_talks_nonsense_is_only_away() {
    let (rig, path) = shallow();
    let listener = UnixListener::bind(&path).unwrap();
    let cases: [(&[u8], &[u8], _, _); 4] = [
        (GREETING, &[], 100, "timed out"),
        (b"sheaf-guardian\x02\x00", &[], 60_000, "another protocol or version"),
        (GREETING, &[255; 4], 60_000, "announces an answer of"),
        (GREETING, &[2, 0, 0, 0, 0, 0], 60_000, "0 answers to 1 requests"),
    ];
    for (greeting, reply, timeout_ms, expected) in cases {
        let patience = Duration::from_millis(timeout_ms);
        let mut link: Box<dyn GuardianLink> =
            rig.connect_with(|config| config.guardian_link.timeout = patience).unwrap();
        let node = thread::spawn(move || link.call(STATE).unwrap_err());
        let (mut stream, _) = listener.accept().unwrap();
        let _ = stream.write_all(&[greeting, reply].concat());
        let error = node.join().unwrap();
        assert!(!error.is_fatal() && error.to_string().contains(expected), "{error}");
    }
}

#[test]
fn only_a_dead_guardians_socket_is_replaced() {
    let (mut rig, path) = shallow();
    fs::write(&path, "precious").unwrap();
    assert_fails(rig.start(), "not a socket");
    fs::remove_file(&path).unwrap();
    let other = UnixListener::bind(&path).unwrap();
    assert_fails(rig.start(), "in use");
    drop(other);
    wait_until("the dead socket is replaced", || rig.start().is_ok());
    rig.catch_up();
}

#[test]
fn after_a_failed_save_nothing_is_signed_and_the_guardian_stops() {
    for mut rig in FORMS.map(Rig::new) {
        rig.end_epoch(1, 1, |charter| charter.parameters.pipeline_depth = 256);
        rig.catch_up();
        // The record outgrows its file, and something is in the way of the larger one.
        let obstacle = rig.home.guardian_dir().join("safety.dat.tmp");
        fs::create_dir(&obstacle).unwrap();
        let batch: Vec<_> = (2..200).map(|slot| rig.proposal(slot, 'a')).collect();
        let error = rig.link().call(&batch).unwrap_err();
        assert_eq!(error.is_fatal(), rig.form == Form::Internal, "{error}");
        fs::remove_dir(&obstacle).unwrap();
        assert!(rig.link().call(&batch).is_err());
        assert!(rig.server.as_ref().is_none_or(|server| server.failure().is_some()));
        assert_eq!(rig.restart().last_proposal(), Slot(1));
    }
}

#[test]
fn a_standby_with_a_link_key_of_its_own_shares_the_guardian_and_is_told_what_was_signed() {
    let mut rig = Rig::stopped(Form::Tls, |_| {});
    let (standby, mut config) =
        (Home::new(rig.dir.path().join("standby")), rig.node_home.load_config().unwrap());
    standby
        .init(&NewValidator { name: "v0".into(), address: "v0.example:7000".into(), stake: 1 }, &config)
        .unwrap();
    let key = Ed25519Key::from_seed(&standby.load_link_key().unwrap());
    rig.configure(|config| config.guardian_link.node_keys.push(key));
    rig.restart();
    let signed = rig.signs(|rig| rig.proposal(1, 'a'));

    config.guardian_link.address =
        LinkAddress::Tls(rig.server.as_ref().unwrap().tcp_address().unwrap().to_string());
    let mut link = open_link(&standby, &config, CachedVerifier::default()).unwrap().unwrap();
    let batch = [rig.initialize(), rig.proposal(1, 'a'), rig.proposal(1, 'b'), rig.proposal(2, 'b')];
    let answers = link.call(&batch).unwrap();
    assert_eq!(answers[1..3], [Ok(signed), Err(Refusal::ConflictingProposal(Slot(1)))]);
    assert!(answers[3].is_ok());
    rig.refuses(|rig| rig.proposal(2, 'a'), Refusal::ConflictingProposal(Slot(2)));
    rig.signs(|rig| rig.proposal(3, 'a'));
}

#[test]
fn a_link_knows_the_features_of_its_guardian_once_it_has_reached_it() {
    let all = Some(Feature::ALL.iter().map(|feature| feature.name().to_owned()).collect());
    for mut rig in FORMS.map(|form| Rig::stopped(form, |_| {})) {
        rig.start().unwrap();
        assert_eq!(rig.link().features().is_some(), rig.form == Form::Internal);
        rig.catch_up();
        assert_eq!(rig.link().features(), all);
        rig.server = None;
        let _ = rig.link().call(STATE);
        assert_eq!(rig.link().features(), all);
    }
}

#[test]
fn a_guardian_from_before_the_question_has_no_features_and_keeps_its_connection() {
    let (rig, path) = shallow();
    let (listener, mut link) = (UnixListener::bind(&path).unwrap(), rig.connect().unwrap());
    let node = thread::spawn(move || (link.call(STATE).unwrap(), link.features()));
    let (mut stream, _) = listener.accept().unwrap();
    stream.write_all(GREETING).and_then(|()| stream.read_exact(&mut [0; 16])).unwrap();
    for _ in 0..2 {
        let mut length = [0; 4];
        stream.read_exact(&mut length).unwrap();
        let mut frame = vec![0; u32::from_le_bytes(length) as usize];
        stream.read_exact(&mut frame).unwrap();
        let refusal = match decode::<Vec<Request>>(&frame) {
            Ok(_) => Refusal::NotInitialized,
            Err(error) => Refusal::Serialization(error.to_string()),
        };
        let reply = encode(&(1u8, refusal));
        stream.write_all(&[&(reply.len() as u32).to_le_bytes(), &reply[..]].concat()).unwrap();
    }
    assert_eq!(node.join().unwrap(), (vec![Err(Refusal::NotInitialized)], Some(Vec::new())));
}
