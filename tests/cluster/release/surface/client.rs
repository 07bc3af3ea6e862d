//! What `sheaf-client` defines.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::str::FromStr;
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sheaf_client::{
    ApiError, Batch, CertifiedCheckpoint, Charter, Charters, Client, Committed, Entry, EpochInfo, EpochProof,
    Error, ErrorCode, Event, EventAttribute, Evidence, LightClient, LogStream, Nodes, Parameters,
    ParseHashError, Position, Proof, ProofError, Scheduled, Slot, SlotEntry, Status, SystemTransaction,
    TxHash, TxProof, TxResult, Validator, ValidatorSet, Verified, Waypoint, Witnesses,
};
use sheaf_types::{Digest, InclusionProof};

use super::{Data, Failure, Stored, gives};

type Answer<T> = Result<T, Error>;

implement!(Batch, Client, LightClient, Nodes, Witnesses => Clone + Debug + Send + Sync + 'static);
implement!(LogStream => Debug + Send + Sync + 'static);
implement!(Batch => Default + FromIterator<String> + FromIterator<&'static [u8]>);
implement!(TxHash => Stored + Copy + Ord + Hash + Display + From<[u8; 32]> + FromStr<Err = ParseHashError>);
implement!(Charters, Committed, Entry, EpochInfo, Event, EventAttribute, Evidence, Position => Stored);
implement!(Proof, Scheduled, Slot, SlotEntry, Status, TxProof, TxResult, ValidatorSet => Stored);
implement!(Verified => Data + Serialize);
implement!(ErrorCode => Data + Copy + DeserializeOwned);
implement!(Error => Failure);
implement!(ApiError => Failure + Clone);
implement!(ParseHashError, ProofError => Failure + Data);

readable!(Committed { hash: TxHash, slot: u64, index: u64, duplicate: bool, result: Option<Box<TxResult>> });
readable!(Position { hash: TxHash, slot: u64, index: u64, result: Option<Box<TxResult>> });
readable!(TxResult { code: u32, data: Vec<u8>, log: String, info: String, codespace: String });
readable!(TxResult { gas_wanted: i64, gas_used: i64, events: Vec<Event> });
readable!(Event { kind: String, attributes: Vec<EventAttribute> });
readable!(EventAttribute { key: String, value: String, index: bool });
readable!(Entry { index: u64, slot: u64, proposer: String, hash: TxHash, tx: Vec<u8> });
readable!(Status { name: String, role: String, identity_key: String, chain_id: String, waypoint: String });
readable!(Status { epoch: u64, slot: u64, network_slot: u64, first_index: u64, log_size: u64, peers: u64 });
readable!(Status { ranking: Vec<String>, syncing: bool, not_signing: Option<String>, mempool_bytes: u64 });
readable!(Slot { slot: u64, ranking: Vec<String>, view: u64, path: String, entries: Vec<SlotEntry> });
readable!(Slot { lanes: BTreeMap<String, String>, demoted: Option<String>, log_size: u64, time_ms: u64 });
readable!(SlotEntry { validator: String, block: Option<String> });
readable!(Evidence { validator: String, kind: String, epoch: u64, slot: u64, proof: serde_json::Value });
readable!(EpochInfo { epoch: u64, first_slot: u64, log_size: u64, time_ms: u64, history: String });
readable!(EpochInfo { ranking: Vec<String>, waypoint: Waypoint, parameters: Parameters });
readable!(EpochInfo { validators: Vec<Validator>, standby: Vec<Validator> });
readable!(ValidatorSet { epoch: u64, validators: Vec<Validator> });
readable!(Charters { genesis: Digest, epoch: u64, current: Charter, next: Charter });
readable!(Scheduled { slot: u64, effective_epoch: u64 });
readable!(TxProof { hash: TxHash, index: u64, proof: InclusionProof, checkpoint: CertifiedCheckpoint });
readable!(Verified { hash: TxHash, index: u64, waypoint: Waypoint });
readable!(ApiError { status: u16, code: ErrorCode, message: String, retry_after: Option<Duration> });

const _: fn(&str) -> Answer<Client> = Client::new;
const _: fn(Client, Duration) -> Client = Client::with_timeout;
const _: fn(&Client) -> &str = Client::url;
const _: fn(&Client, u64) -> LogStream = Client::stream;
const _: fn() -> Batch = Batch::new;
const _: fn(usize, usize) -> Batch = Batch::with_capacity;
const _: fn(&Batch) -> usize = Batch::len;
const _: fn(&Batch) -> bool = Batch::is_empty;
const _: fn(&TxHash) -> &[u8; 32] = TxHash::as_bytes;
const _: fn(Client, Waypoint) -> LightClient = LightClient::new;
const _: fn(&LightClient) -> Waypoint = LightClient::waypoint;
const _: fn(Nodes, Duration) -> Nodes = Nodes::with_patience;
const _: fn(EpochProof, TxProof) -> Proof = Proof::new;
const _: fn(&Proof, &TxHash, Waypoint) -> Result<Verified, ProofError> = Proof::verify;
const _: fn(&Error) -> Option<ErrorCode> = Error::code;

fn with_any_bytes(batch: &mut Batch, bytes: impl AsRef<[u8]> + Copy) -> (Batch, TxHash) {
    let () = batch.push(bytes);
    (Batch::from_iter([bytes]), TxHash::of(bytes))
}

fn with_any_clients(clients: impl IntoIterator<Item = Client>) -> Nodes {
    Nodes::new(clients)
}

fn submitting(node: &Client, nodes: &Nodes, witnesses: &Witnesses, tx: impl Into<Bytes> + Copy + Send) {
    gives::<Answer<TxHash>>(node.submit(tx));
    gives::<Answer<TxHash>>(nodes.submit(tx));
    gives::<Answer<TxHash>>(witnesses.submit(tx));
    gives::<Answer<Committed>>(node.submit_and_wait(tx, Duration::ZERO));
    gives::<Answer<Committed>>(nodes.submit_and_wait(tx, Duration::ZERO));
    gives::<Answer<Committed>>(witnesses.submit_and_wait(tx, Duration::ZERO));
    gives::<Answer<Vec<TxHash>>>(node.submit_batch(Batch::new()));
    gives::<Answer<Vec<Committed>>>(node.submit_batch_and_wait(Batch::new(), Duration::ZERO));
    gives::<Answer<Witnesses>>(nodes.witnesses());
}

fn calling<T: Send, F: Future<Output = Answer<T>> + Send>(
    nodes: &Nodes,
    call: impl FnMut(Client) -> F + Send,
) {
    gives::<Answer<T>>(nodes.call::<T, F>(call));
}

fn reading(node: &Client, hash: &TxHash, key: impl AsRef<[u8]> + Copy + Send, stream: &mut LogStream) {
    gives::<Answer<Option<Position>>>(node.tx(hash));
    gives::<Answer<Vec<Entry>>>(node.log(0_u64, 0_usize));
    gives::<Answer<Vec<Entry>>>(node.log_hashes(0_u64, 0_usize));
    gives::<Answer<Option<Vec<u8>>>>(node.kv(key));
    gives::<Answer<Option<Vec<u8>>>>(node.query("path", key));
    gives::<Answer<Status>>(node.status());
    gives::<Answer<Option<Slot>>>(node.slot(0_u64));
    gives::<Answer<Vec<Slot>>>(node.newest_slots(0_usize));
    gives::<Answer<Vec<Evidence>>>(node.evidence());
    gives::<Answer<bool>>(node.ready());
    gives::<Answer<String>>(node.metrics());
    gives::<Answer<Entry>>(stream.next());
}

fn epochs(node: &Client, waypoint: Waypoint, change: &SystemTransaction) {
    gives::<Answer<Option<CertifiedCheckpoint>>>(node.latest_checkpoint());
    gives::<Answer<EpochProof>>(node.epoch_proof(0_u64));
    gives::<Answer<Option<EpochProof>>>(node.epoch_proof_from(waypoint));
    gives::<Answer<Option<EpochInfo>>>(node.epoch(0_u64));
    gives::<Answer<ValidatorSet>>(node.validators());
    gives::<Answer<Charters>>(node.charters());
    gives::<Answer<Scheduled>>(node.submit_system(change));
}

fn proving(node: &Client, light: &mut LightClient, hash: &TxHash) {
    gives::<Answer<Option<TxProof>>>(node.tx_proof(hash));
    gives::<Answer<Option<Verified>>>(light.verify(hash));
    gives::<Answer<Option<(Verified, Proof)>>>(light.prove(hash));
}

fn errors(error: Error) {
    match error {
        Error::InvalidUrl { url, reason, .. }
        | Error::Unreachable { url, reason, .. }
        | Error::NoAnswer { url, reason, .. }
        | Error::UnexpectedAnswer { url, reason, .. } => drop::<(String, String)>((url, reason)),
        Error::Unproved { url, cause, .. } => drop::<(String, ProofError)>((url, cause)),
        Error::AllFailed { causes, .. } => drop::<Vec<Error>>(causes),
        Error::NoWitnessSet { stake, needed, causes, .. } => {
            drop::<(u64, u64, Vec<Error>)>((stake, needed, causes))
        }
        _ => {}
    }
}

const _: fn(ApiError) -> Error = Error::Api;
const _: fn(u32) -> ProofError = ProofError::Version;
const _: fn(TxHash) -> ProofError = ProofError::OtherTransaction;
const _: fn(Waypoint) -> ProofError = ProofError::UnknownWaypoint;
const _: [fn(String) -> ProofError; 2] = [ProofError::Epochs, ProofError::Checkpoint];
const _: [ProofError; 2] = [ProofError::Stale, ProofError::NotIncluded];
const _: [ErrorCode; 12] = [
    ErrorCode::EmptyTransaction,
    ErrorCode::TransactionTooLarge,
    ErrorCode::BatchTooLarge,
    ErrorCode::BadRequest,
    ErrorCode::MempoolFull,
    ErrorCode::Timeout,
    ErrorCode::NotFound,
    ErrorCode::IndexDisabled,
    ErrorCode::Pruned,
    ErrorCode::ChangeRefused,
    ErrorCode::Rejected,
    ErrorCode::Other,
];
