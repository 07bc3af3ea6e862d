//! What `sheaf-client` exports from `sheaf-types`, and the types that a program meets in their fields.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use sheaf_client::{
    CertifiedCheckpoint, Change, Charter, EpochProof, Order, Parameters, SystemTransaction, Validator,
    Waypoint,
};
use sheaf_types::{
    AppHash, Approval, BlockIds, Checkpoint, Committee, DecodeError, Digest, Ed25519Key, Ed25519Signature,
    Epoch, EpochProofError, EpochState, Genesis, GenesisError, Handover, InclusionProof, Invalid,
    MalformedWaypoint, ParameterError, RankingPolicy, Scheme, Signature, Signers, Slot, TreeHash,
    ValidatorIndex, Variant, VoteKey,
};

use super::Stored;

implement!(CertifiedCheckpoint, Change, Charter, Order, SystemTransaction, Validator => Stored);
implement!(Approval, Checkpoint, EpochState, Handover, InclusionProof, Signers => Stored);
implement!(EpochProof, Parameters => Stored + Default);
implement!(BlockIds, RankingPolicy, Variant => Stored + Copy);
implement!(Waypoint => Stored + Copy + Display + FromStr<Err = MalformedWaypoint>);

constructible!(Waypoint { log_size: u64, hash: Digest });
constructible!(CertifiedCheckpoint { checkpoint: Checkpoint, signers: Signers, signature: Signature });
constructible!(EpochProof { genesis: Option<Genesis>, checkpoints: Vec<CertifiedCheckpoint> });
constructible!(SystemTransaction { genesis: Digest, sequence: u64, order: Order, approvals: Vec<Approval> });
constructible!(Approval { operator_key: Ed25519Key, signature: Ed25519Signature });
constructible!(Handover { next: EpochState, dedup_window: Digest, lane_times: Digest, reputation: Digest });
constructible!(EpochState { epoch: Epoch, charter: Charter, ranking: Vec<ValidatorIndex>, history: Digest });
constructible!(Charter {
    validators: Vec<Validator>,
    standby: Vec<Validator>,
    parameters: Parameters,
    motion_sequence: u64,
    rotation_sequences: BTreeMap<String, u64>,
});
constructible!(Validator {
    name: String,
    stake: u64,
    address: String,
    vote_key: VoteKey,
    proof_of_possession: Signature,
    proposal_key: Ed25519Key,
    identity_key: Ed25519Key,
    operator_key: Ed25519Key,
});
constructible!(Parameters {
    variant: Variant,
    pipeline_depth: u64,
    delta: Duration,
    block_ids: BlockIds,
    relay_fan_out: u64,
    max_block_bytes: u64,
    max_lane_bytes: u64,
    dedup_window: Duration,
    dedup_max_ids: u64,
    ranking: RankingPolicy,
    epoch_duration: Duration,
    checkpoint_interval: Duration,
    features: Vec<String>,
});
constructible!(Checkpoint {
    genesis: Digest,
    epoch: Epoch,
    opened_by: Digest,
    slot: Slot,
    log_size: u64,
    accumulator_root: TreeHash,
    app_hash: AppHash,
    time_ms: u64,
    tips: Vec<Digest>,
    handover: Option<Handover>,
});

const _: fn(&CertifiedCheckpoint, &Committee) -> Result<(), Invalid> = CertifiedCheckpoint::verify;
const _: fn(&Checkpoint) -> Digest = Checkpoint::hash;
const _: fn(&Charter) -> Result<(), GenesisError> = Charter::validate;
const _: fn(&Validator) -> Result<(), GenesisError> = Validator::validate;
const _: usize = EpochProof::MAX_LINKS;
const _: fn(&EpochProof, Waypoint, &dyn Scheme) -> Result<Committee, EpochProofError> = EpochProof::verify;
const _: [fn(&Parameters) -> u64; 2] = [Parameters::max_lane_depth, Parameters::lookahead];
const _: fn(&Parameters) -> Option<&str> = Parameters::unknown_feature;
const _: fn(&Parameters) -> Result<(), ParameterError> = Parameters::validate;
const _: (&[u8; 16], usize) = (SystemTransaction::PREFIX, SystemTransaction::MAX_PER_BLOCK);
const _: fn(Digest, u64, Order) -> SystemTransaction = SystemTransaction::new;
const _: fn(&[u8]) -> bool = SystemTransaction::is_one;
const _: [fn(&SystemTransaction) -> Vec<u8>; 2] = [SystemTransaction::message, SystemTransaction::to_bytes];
const _: fn(&mut SystemTransaction, &[u8; 32]) = SystemTransaction::approve;
const _: fn(&[u8]) -> Result<SystemTransaction, DecodeError> = SystemTransaction::from_bytes;

fn registered(charter: &Charter) -> impl Iterator<Item = &Validator> {
    charter.registered()
}

/// A program may match on these enums with no wildcard, so they may gain no variant.
fn variants(change: Change, order: Order, parameters: Parameters) {
    match change {
        Change::Add(validator) => drop::<Box<Validator>>(validator),
        Change::Remove { name } => drop::<String>(name),
        Change::SetStake { name, stake } => drop::<(String, u64)>((name, stake)),
        Change::SetParameters(parameters) => drop::<Parameters>(parameters),
        Change::EndEpoch => {}
    }
    match order {
        Order::Motion(changes) => drop::<Vec<Change>>(changes),
        Order::Rotation(validator) => drop::<Box<Validator>>(validator),
    }
    let (Variant::Basic | Variant::Fast) = parameters.variant;
    let (BlockIds::Chained | BlockIds::Double) = parameters.block_ids;
    let (RankingPolicy::Fixed | RankingPolicy::Rotating | RankingPolicy::Reputation) = parameters.ranking;
}
