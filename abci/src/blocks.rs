//! The genesis and the slots, as an ABCI application sees them.

use bytes::Bytes;
use sheaf_comet::{Params, address_of, proto_time};
use sheaf_ledger::{CommittedSlot, SlotRecord};
use sheaf_storage::{Store, StoreError};
use sheaf_types::{Digest, Genesis};

use crate::proto::{CommitInfo, RequestFinalizeBlock, RequestInitChain};
use crate::validators::{self, Directory};

/// This is the end of the year 9999, past which neither protobuf nor RFC 3339 has dates.
const LAST_MILLISECOND: u64 = 253_402_300_799_999;

/// What an application expects of a genesis, and Sheaf's does not have.
#[derive(Clone)]
pub struct Origin {
    pub app_state: Bytes,
    /// No block is given an earlier time.
    pub time_ms: u64,
}

/// Returns a block's hash, which is the same on every node. The log's root covers every transaction so far.
pub fn block_hash(genesis: Digest, record: &SlotRecord) -> Digest {
    Digest::of("sheaf/abci-block", &(genesis, record.end.slot(), record.time_ms, record.tree()))
}

pub(crate) fn init_chain(genesis: &Genesis, origin: &Origin) -> RequestInitChain {
    let mut validators: Vec<_> = genesis.validators.iter().collect();
    validators.sort_by_key(|validator| std::cmp::Reverse(validator.stake));
    RequestInitChain {
        time: Some(proto_time(block_time(origin.time_ms))),
        chain_id: genesis.chain_id.clone(),
        // These are CometBFT's defaults.
        consensus_params: Some(Params::default().to_proto()),
        validators: validators.iter().map(|each| validators::update(each.proposal_key, each.stake)).collect(),
        app_state_bytes: origin.app_state.clone(),
        initial_height: 1,
    }
}

pub(crate) fn finalize_block(
    store: &Store,
    origin: &Origin,
    directory: &mut Directory,
    slot: &CommittedSlot<'_>,
) -> Result<RequestFinalizeBlock, StoreError> {
    let record = store.expect_slot(sheaf_types::Slot(slot.slot))?;
    let opening = store.expect_opening(record.epoch)?;
    let first_ranked =
        record.end.ranking.first().and_then(|first| opening.state.charter.validators.get(first.as_usize()));
    let directory = directory.as_of(record.epoch, store)?;
    let proposer = first_ranked.and_then(|validator| directory.first_key(&validator.name));
    Ok(RequestFinalizeBlock {
        txs: slot.transactions.iter().map(|transaction| Bytes::copy_from_slice(transaction)).collect(),
        // Nodes see different certificates for a slot, so there is no one list of its voters.
        decided_last_commit: Some(CommitInfo::default()),
        misbehavior: Vec::new(),
        hash: block_hash(opening.genesis, &record).0.to_vec().into(),
        height: slot.slot as i64,
        time: Some(proto_time(block_time(slot.time_ms.max(origin.time_ms)))),
        next_validators_hash: Bytes::new(),
        proposer_address: proposer.map(|key| address_of(key).to_vec()).unwrap_or_default().into(),
    })
}

/// Turns a ledger time into a time since 1970 that CometBFT's formats can hold.
pub fn block_time(time_ms: u64) -> std::time::Duration {
    std::time::Duration::from_millis(time_ms.min(LAST_MILLISECOND))
}
