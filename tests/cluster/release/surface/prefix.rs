//! `PrefixConsensus`, and the types that its example uses. `Parameters` and `Validator` are the client's too.

use std::fmt::Display;
use std::hash::Hash;
use std::ops::{Add, Sub};
use std::str::FromStr;

use serde::Serialize;
use sheaf_consensus::{InputTooLong, PrefixConsensus, PrefixMessage, PrefixOutput};
use sheaf_types::{
    Committee, Digest, Ed25519Key, Epoch, Genesis, GenesisError, Parameters, ProposalSignature, Signature,
    Signer, SigningKeys, Validator, ValidatorIndex, VoteKey, Waypoint,
};

use super::{Data, Failure, Stored};

implement!(PrefixConsensus => Send + 'static);
implement!(PrefixMessage, Genesis => Stored);
implement!(PrefixOutput => Data);
implement!(InputTooLong, GenesisError => Failure);
implement!(Committee => Clone + Send + Sync + 'static);
implement!(SigningKeys => Signer + Sync + 'static);
implement!(Digest, Ed25519Key, Signature, VoteKey => Stored + Copy + Ord + Hash + Display + FromStr);
implement!(ValidatorIndex => Stored + Copy + Ord + Hash + Display + Add<u16> + Sub<u16>);

readable!(PrefixOutput { low: Vec<Digest>, high: Vec<Digest> });
constructible!(Genesis { version: u32, chain_id: String, parameters: Parameters, validators: Vec<Validator> });

type Messages = Vec<PrefixMessage>;

const _: fn(Committee, u64, ValidatorIndex, Box<dyn Signer>) -> PrefixConsensus = PrefixConsensus::new;
const _: fn(&mut PrefixConsensus, &[Digest]) -> Result<Messages, InputTooLong> = PrefixConsensus::input;
const _: fn(&mut PrefixConsensus, ValidatorIndex, PrefixMessage) -> Messages = PrefixConsensus::receive;
const _: fn(&PrefixConsensus) -> Option<&PrefixOutput> = PrefixConsensus::output;

const _: fn([u8; 32]) -> Digest = Digest;
const _: fn(&str, &[u8]) -> Digest = Digest::of_bytes;
const _: fn(u16) -> ValidatorIndex = ValidatorIndex;
const _: fn(ValidatorIndex) -> usize = ValidatorIndex::as_usize;
const _: fn(&[u8; 32], &[u8; 32]) -> SigningKeys = SigningKeys::from_seeds;
const _: fn(&SigningKeys) -> VoteKey = SigningKeys::vote_key;
const _: fn(&SigningKeys) -> Signature = SigningKeys::proof_of_possession;
const _: fn(&SigningKeys) -> Ed25519Key = SigningKeys::proposal_key;
const _: u32 = Genesis::VERSION;
const _: fn(&Genesis) -> Digest = Genesis::hash;
const _: fn(&Genesis) -> Waypoint = Genesis::waypoint;
const _: fn(&Genesis) -> Result<(), GenesisError> = Genesis::validate;
const _: fn(&Genesis) -> Result<Committee, GenesisError> = Genesis::committee;

// The committee's other methods take or give types that only the crates beside it use.
const _: fn(&Committee) -> Digest = Committee::genesis;
const _: fn(&Committee) -> Epoch = Committee::epoch;
const _: fn(&Committee) -> &Parameters = Committee::parameters;
const _: fn(&Committee) -> &[Validator] = Committee::members;
const _: fn(&Committee, &str) -> Option<ValidatorIndex> = Committee::index_of;
const _: fn(&Committee, ValidatorIndex) -> &str = Committee::name;
const _: fn(&Committee) -> usize = Committee::size;
const _: fn(&Committee, ValidatorIndex) -> bool = Committee::contains;
const _: fn(&Committee, ValidatorIndex) -> u64 = Committee::stake;
const _: [fn(&Committee) -> u64; 3] = [Committee::total_stake, Committee::quorum, Committee::witness];

fn validators(committee: &Committee) -> impl Iterator<Item = ValidatorIndex> + use<> {
    committee.validators()
}

fn digest<T: Serialize + ?Sized>(domain: &str, value: &T) -> Digest {
    Digest::of::<T>(domain, value)
}

fn genesis(chain_id: impl Into<String>, parameters: Parameters, validators: Vec<Validator>) -> Genesis {
    Genesis::new(chain_id, parameters, validators)
}

/// Stands for keys that a program keeps in its own way.
struct OwnKeys(Box<dyn Signer>);

impl Signer for OwnKeys {
    fn signs_for(&self, validator: &Validator) -> bool {
        self.0.signs_for(validator)
    }

    fn sign(&self, message: &[u8]) -> Signature {
        self.0.sign(message)
    }

    fn sign_proposal(&self, message: &[u8]) -> ProposalSignature {
        self.0.sign_proposal(message)
    }
}
