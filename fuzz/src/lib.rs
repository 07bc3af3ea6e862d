//! What each fuzz target does with its input, and the well-formed inputs that it starts from.
//!
//! Each `run` must return, whatever it is given. It says whether the input got past every check.

pub mod batches;
pub mod certificates;
pub mod chain;
pub mod comet_genesis;
mod credulous;
pub mod event_queries;
pub mod feature_messages;
pub mod guardian_requests;
pub mod peer_messages;
pub mod regions;
pub mod rpc_arguments;
pub mod safety_data;
pub mod settings;
pub mod shreds;
pub mod snapshots;

use std::fs;
use std::path::Path;

type Target = (&'static str, fn(&[u8]) -> bool, fn() -> Vec<Vec<u8>>);

/// These read what nodes send to each other and store.
const FORMATS: [Target; 8] = [
    ("peer_messages", peer_messages::run, peer_messages::seeds),
    ("shreds", shreds::run, shreds::seeds),
    ("certificates", certificates::run, certificates::seeds),
    ("guardian_requests", guardian_requests::run, guardian_requests::seeds),
    ("snapshots", snapshots::run, snapshots::seeds),
    ("safety_data", safety_data::run, safety_data::seeds),
    ("feature_messages", feature_messages::run, feature_messages::seeds),
    ("chain", chain::run, chain::seeds),
];

/// These read what users write.
const TEXTS: [Target; 6] = [
    ("batches", batches::run, batches::seeds),
    ("comet_genesis", comet_genesis::run, comet_genesis::seeds),
    ("event_queries", event_queries::run, event_queries::seeds),
    ("rpc_arguments", rpc_arguments::run, rpc_arguments::seeds),
    ("regions", regions::run, regions::seeds),
    ("settings", settings::run, settings::seeds),
];

/// Puts a target's seeds where `cargo fuzz` keeps its corpus.
pub fn sow(target: &str) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&corpus).expect("the corpus is writable");
    let seeds =
        FORMATS.iter().chain(&TEXTS).filter(|(name, ..)| *name == target).flat_map(|(.., seeds)| seeds());
    for (number, seed) in seeds.enumerate() {
        fs::write(corpus.join(format!("seed-{number}")), seed).expect("the corpus is writable");
    }
}

#[cfg(test)]
mod tests {
    use sheaf_types::Digest;

    use super::*;

    #[test]
    fn every_seed_passes_and_no_damage_to_one_panics() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (name, run, seeds) in FORMATS.into_iter().chain(TEXTS) {
            let mut refused = 0;
            for (number, seed) in seeds().into_iter().enumerate() {
                assert!(run(&seed), "seed {number} of {name}");
                for _ in 0..100 {
                    let mut damaged = seed.clone();
                    damaged[rng.usize(..seed.len())] = [0, 1, 0xff, rng.u8(..)][rng.usize(..4)];
                    refused += usize::from(!run(&damaged));
                }
            }
            assert!(refused > 0, "{name} refuses nothing");
        }
    }

    /// The seeds have one of each kind of message and record, so this pins those formats.
    #[test]
    fn the_wire_and_stored_formats_keep_their_encodings() {
        let digest = |seeds: Vec<Vec<u8>>| Digest::of("encoding", &seeds).to_string()[..16].to_owned();
        let mut digests = Vec::from(FORMATS.map(|(name, _, seeds)| (name, digest(seeds()))));
        digests.push(("guardian_answers", digest(guardian_requests::answers())));
        let committed = [
            ("peer_messages", "5a0d101ea889864d"),
            ("shreds", "2b3c05152e674a2a"),
            ("certificates", "88f0f8af60b7a19c"),
            ("guardian_requests", "f93968276eee577e"),
            ("snapshots", "9b9e45969abf5b77"),
            ("safety_data", "89371e0273ed95e6"),
            ("feature_messages", "6efdc22fca158309"),
            ("chain", "4549657bbd844497"),
            ("guardian_answers", "c373ff368d396040"),
        ];
        let committed = committed.map(|(name, digest)| (name, digest.to_owned()));
        assert_eq!(digests, committed, "if the change is meant, raise the versions that cover it");
    }

    #[test]
    fn the_message_of_chained_forwarding_keeps_its_encoding() {
        let checked_to = sheaf_ledger::LogPosition { slot: sheaf_types::Slot(2), log_size: 3 };
        let link = sheaf_ledger::BatchLink { after: Some(Digest([1; 32])), checked_to };
        let message = sheaf_consensus::SyncMessage::ForwardChained(vec!["a=1".into()], link);
        assert_eq!(Digest::of("encoding", &message).to_string()[..16], *"68ee4d7afd1f7ba8");
        assert_eq!(
            link.name([sheaf_types::TxId([4; 32])].into_iter()).to_string()[..16],
            *"9815263e1cd53017"
        );
    }

    #[test]
    fn the_messages_of_deferred_lanes_keep_their_encodings() {
        use sheaf_types::{BlockRef, Observations, ProposalSignature, SignedRoot, Slot, ValidatorIndex};
        let (lane, slot) = (ValidatorIndex(1), Slot(2));
        let signed = SignedRoot { root: Digest([3; 32]), signature: ProposalSignature([4; 64]) };
        let block = BlockRef { slot, lane, id: signed.root };
        let messages = (
            sheaf_consensus::Message::ForwardLane { lane, until: slot },
            sheaf_consensus::SyncMessage::SignedRoots { lane, slot, parts: vec![(5, signed)] },
            Observations { attested: [block].into(), lateness: [(lane, 6)].into() },
        );
        assert_eq!(Digest::of("encoding", &messages).to_string()[..16], *"73df8d166dbdc65a");
    }

    #[test]
    fn the_messages_of_aligned_arrivals_keep_their_encodings() {
        use sheaf_consensus::Message;
        let lead = Message::Lead(std::time::Duration::new(1, 2));
        assert_eq!(sheaf_types::encode(&lead), [10, 1, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0]);
        assert_eq!(
            sheaf_types::encode(&Message::Starting(sheaf_types::Slot(3))),
            [11, 3, 0, 0, 0, 0, 0, 0, 0]
        );
    }
}
