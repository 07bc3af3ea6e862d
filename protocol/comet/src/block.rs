//! One height of the chain, with the header and the hashes that CometBFT would give it.

use std::time::Duration;

use bytes::Bytes;
use prost::Message;
use serde::{Deserialize, Serialize};
use sheaf_types::{Digest, Slot, TxId};
use tendermint_proto::google::protobuf::Timestamp;
use tendermint_proto::v0_38::abci::{self, ExecTxResult, RequestFinalizeBlock};
use tendermint_proto::v0_38::types::{self as proto, BlockIdFlag};
use tendermint_proto::v0_38::version::Consensus;

use crate::{BLOCK_PROTOCOL, Hash, Member, Params, ValidatorSet, address_of, merkle, proto_time};

/// CometBFT names a block by the Merkle root of its parts too, which have this size.
const PART_BYTES: usize = 64 << 10;
/// Go's zero time is the start of the year 1, and stands in an absent validator's place.
const NO_TIME: Timestamp = Timestamp { seconds: -62_135_596_800, nanos: 0 };

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlockId {
    pub hash: Hash,
    pub parts: u32,
    pub parts_hash: Hash,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    pub app_version: u64,
    pub chain_id: String,
    pub height: u64,
    pub time: Duration,
    /// The first block has none.
    pub last_block_id: Option<BlockId>,
    pub last_commit_hash: Hash,
    pub data_hash: Hash,
    pub validators_hash: Hash,
    pub next_validators_hash: Hash,
    pub consensus_hash: Hash,
    /// This and the results are those after the block before.
    pub app_hash: Bytes,
    pub last_results_hash: Hash,
    pub evidence_hash: Hash,
    pub proposer_address: [u8; 20],
}

/// Says whether a validator of the height before counts as having signed that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vote {
    pub validator: Member,
    pub is_present: bool,
}

/// An equivocation, dated by the height during which it happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Misbehavior {
    pub validator: Member,
    pub height: u64,
    pub time: Duration,
    pub total_power: u64,
}

/// All of a block but its transactions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    pub header: Header,
    pub id: BlockId,
    /// This is the length of the whole block's protobuf.
    pub size: u64,
    pub transaction_count: u32,
    pub last_commit: Vec<Vote>,
    pub misbehavior: Vec<Misbehavior>,
    pub validators: ValidatorSet,
    pub params: Params,
    /// This is the [`Block::seal`] of the block before.
    pub lineage: Digest,
}

pub fn data_hash(ids: impl Iterator<Item = TxId>) -> Hash {
    merkle::root(&ids.map(|id| id.0).collect::<Vec<_>>())
}

/// Hashes the fields of each result that must be the same on every node.
pub fn results_hash(results: &[ExecTxResult]) -> Hash {
    let encode = |result: &ExecTxResult| {
        let ExecTxResult { code, gas_wanted, gas_used, .. } = *result;
        ExecTxResult { code, data: result.data.clone(), gas_wanted, gas_used, ..Default::default() }
            .encode_to_vec()
    };
    merkle::root(&results.iter().map(encode).collect::<Vec<_>>())
}

/// Go always writes an id and its parts, even where they are empty.
fn proto_id(id: Option<BlockId>) -> proto::BlockId {
    let parts = id.map(|id| proto::PartSetHeader { total: id.parts, hash: id.parts_hash.into() });
    proto::BlockId {
        hash: id.map(|id| id.hash.into()).unwrap_or_default(),
        part_set_header: Some(parts.unwrap_or_default()),
    }
}

impl Header {
    pub fn hash(&self) -> Hash {
        // Prost encodes a bare string, number or byte string as the wrapper message that CometBFT hashes.
        let wrapped = |bytes: &[u8]| bytes.to_vec().encode_to_vec();
        merkle::root(&[
            self.version().encode_to_vec(),
            self.chain_id.encode_to_vec(),
            self.height.encode_to_vec(),
            proto_time(self.time).encode_to_vec(),
            proto_id(self.last_block_id).encode_to_vec(),
            wrapped(&self.last_commit_hash),
            wrapped(&self.data_hash),
            wrapped(&self.validators_hash),
            wrapped(&self.next_validators_hash),
            wrapped(&self.consensus_hash),
            wrapped(&self.app_hash),
            wrapped(&self.last_results_hash),
            wrapped(&self.evidence_hash),
            wrapped(&self.proposer_address),
        ])
    }

    fn version(&self) -> Consensus {
        Consensus { block: BLOCK_PROTOCOL, app: self.app_version }
    }

    pub fn to_proto(&self) -> proto::Header {
        proto::Header {
            version: Some(self.version()),
            chain_id: self.chain_id.clone(),
            height: self.height as i64,
            time: Some(proto_time(self.time)),
            last_block_id: Some(proto_id(self.last_block_id)),
            last_commit_hash: self.last_commit_hash.into(),
            data_hash: self.data_hash.into(),
            validators_hash: self.validators_hash.into(),
            next_validators_hash: self.next_validators_hash.into(),
            consensus_hash: self.consensus_hash.into(),
            app_hash: self.app_hash.to_vec(),
            last_results_hash: self.last_results_hash.into(),
            evidence_hash: self.evidence_hash.into(),
            proposer_address: self.proposer_address.into(),
        }
    }
}

impl Vote {
    /// Validators sign Sheaf's checkpoints and not these blocks, but CometBFT's parsers insist on a signature.
    pub const NO_SIGNATURE: [u8; 64] = [0; 64];

    pub fn flag(self) -> i32 {
        if self.is_present { BlockIdFlag::Commit } else { BlockIdFlag::Absent }.into()
    }

    fn to_proto(self, time: Duration) -> proto::CommitSig {
        let absent =
            proto::CommitSig { block_id_flag: self.flag(), timestamp: Some(NO_TIME), ..Default::default() };
        if !self.is_present {
            return absent;
        }
        proto::CommitSig {
            validator_address: address_of(self.validator.key).into(),
            timestamp: Some(proto_time(time)),
            signature: Self::NO_SIGNATURE.into(),
            ..absent
        }
    }

    /// Every vote bears the time of the block that holds it, so that their median is that time, as in CometBFT.
    pub(crate) fn hash_all(votes: &[Self], time: Duration) -> Hash {
        merkle::root(&votes.iter().map(|vote| vote.to_proto(time).encode_to_vec()).collect::<Vec<_>>())
    }
}

impl Block {
    /// Returns a block's id and size.
    pub(crate) fn identify(header: &Header, votes: &[Vote], transactions: &[Bytes]) -> (BlockId, u64) {
        let commit = proto::Commit {
            height: header.last_block_id.map_or(0, |_| header.height.saturating_sub(1) as i64),
            round: 0,
            block_id: Some(proto_id(header.last_block_id)),
            signatures: votes.iter().map(|vote| vote.to_proto(header.time)).collect(),
        };
        let whole = proto::Block {
            header: Some(header.to_proto()),
            data: Some(proto::Data { txs: transactions.iter().map(|each| each.to_vec()).collect() }),
            evidence: Some(proto::EvidenceList::default()),
            last_commit: Some(commit),
        };
        let bytes = whole.encode_to_vec();
        let parts: Vec<&[u8]> = bytes.chunks(PART_BYTES).collect();
        let id = BlockId { hash: header.hash(), parts: parts.len() as u32, parts_hash: merkle::root(&parts) };
        (id, bytes.len() as u64)
    }

    /// Says whether its id covers its header, votes and `transactions`.
    pub fn is_whole(&self, transactions: &[Bytes]) -> bool {
        Self::identify(&self.header, &self.last_commit, transactions) == (self.id, self.size)
            && self.transaction_count as usize == transactions.len()
            && (self.validators.hash(), self.params.hash())
                == (self.header.validators_hash, self.header.consensus_hash)
    }

    /// Returns a digest of all that is kept of it: also what a CometBFT header leaves out, the slot that cut it, and
    /// its transactions' log indexes. So the chain's state vouches for every block that a snapshot brings.
    pub fn seal(&self, slot: Slot, indexes: impl Iterator<Item = u64>) -> Digest {
        Digest::of("sheaf/comet-block", &(self, slot, Vec::from_iter(indexes)))
    }

    pub fn finalize_request(&self, transactions: Vec<Bytes>) -> RequestFinalizeBlock {
        let vote = |vote: &Vote| abci::VoteInfo {
            validator: Some(vote.validator.to_proto()),
            block_id_flag: vote.flag(),
        };
        let misbehavior = |offence: &Misbehavior| abci::Misbehavior {
            r#type: abci::MisbehaviorType::DuplicateVote.into(),
            validator: Some(offence.validator.to_proto()),
            height: offence.height as i64,
            time: Some(proto_time(offence.time)),
            total_voting_power: offence.total_power as i64,
        };
        let votes = self.last_commit.iter().map(vote).collect();
        RequestFinalizeBlock {
            txs: transactions,
            decided_last_commit: Some(abci::CommitInfo { round: 0, votes }),
            misbehavior: self.misbehavior.iter().map(misbehavior).collect(),
            hash: self.id.hash.to_vec().into(),
            height: self.header.height as i64,
            time: Some(proto_time(self.header.time)),
            next_validators_hash: self.header.next_validators_hash.to_vec().into(),
            proposer_address: self.header.proposer_address.to_vec().into(),
        }
    }
}
