//! The agreed state of a chain: it gathers slots, and cuts a block from them at each interval.
//!
//! Every node computes the same from the log and the application's answers, and checkpoints certify its digest.

use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::{Digest, Ed25519Key, Epoch, Slot, Stake, TxId, decode, encode};
use tendermint_proto::v0_38::abci::{ResponseInitChain, ValidatorUpdate};
use tendermint_proto::v0_38::types::ConsensusParams;

use crate::attendance::Attendance;
use crate::backlog::Backlog;
use crate::offences::Offences;
use crate::{
    Accusation, BadAnswer, Block, BlockId, Cadence, CometGenesis, Epochs, Hash, Header, Limits, Params,
    Queued, Suspect, ValidatorSet, Vote, address_of, data_hash, merkle, results_hash,
};

const FORMAT_VERSION: u8 = 1;

/// What the chain needs to know of a slot. All of it is the same on every node.
pub struct SlotFacts<'a> {
    pub slot: Slot,
    pub epoch: Epoch,
    pub time_ms: u64,
    pub ends_epoch: bool,
    pub cadence: Cadence,
    /// These are the epoch's validators, in their order.
    pub lanes: &'a [Lane<'a>],
    /// These validators are registered, and have no stake in this epoch.
    pub unseated: &'a [Ed25519Key],
    /// This is the key of the validator that the slot ranks first.
    pub first_ranked: Option<Ed25519Key>,
}

pub struct Lane<'a> {
    pub name: &'a str,
    /// The application knows the validator by this key.
    pub key: Option<Ed25519Key>,
    pub stake: Stake,
    /// This counts from the start of the epoch.
    pub blocks_delivered: u64,
}

/// What a slot has led to.
#[derive(Debug, Default)]
pub struct Cut {
    /// The application must run this, and [`Chain::conclude`] must have its answer before the next slot.
    pub block: Option<(Block, Vec<Queued>)>,
    /// These will never run, as they are larger than a block or their lane has too much waiting.
    pub dropped: Vec<Queued>,
    /// The log entries with these indexes are evidence, and so will never run either.
    pub accusations: Vec<u64>,
}

/// What the chain needs of the application's answer to a block.
pub struct Answer<'a> {
    pub app_hash: Bytes,
    pub results_hash: Hash,
    pub validator_updates: &'a [ValidatorUpdate],
    pub params: Option<&'a ConsensusParams>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chain {
    chain_id: String,
    next_height: u64,
    /// There is none before the first block.
    last_id: Option<BlockId>,
    /// This is the last block's seal.
    lineage: Digest,
    /// Before the first block this is the genesis time.
    last_time: Duration,
    /// The next height comes with the first slot that reaches this ledger time.
    due_ms: u64,
    /// The last block changed something, which only the next header can show.
    needs_sequel: bool,
    app_hash: Bytes,
    results_hash: Hash,
    params: Params,
    /// These are the sets of the last height, the next, and the one after. An update takes two heights to count.
    last_validators: ValidatorSet,
    validators: ValidatorSet,
    next_validators: ValidatorSet,
    backlog: Backlog,
    attendance: Attendance,
    offences: Offences,
}

impl Chain {
    /// As in CometBFT, whatever InitChain answers takes the place of the genesis's own.
    pub fn found(genesis: &CometGenesis, answer: &ResponseInitChain) -> Result<Self, BadAnswer> {
        let listed = if answer.validators.is_empty() { genesis.listed() } else { ValidatorSet::default() };
        let validators = listed.updated(&answer.validators)?;
        Ok(Self {
            chain_id: genesis.chain_id.clone(),
            next_height: genesis.initial_height,
            last_id: None,
            lineage: Digest([0; 32]),
            last_time: genesis.time,
            due_ms: genesis.time.as_nanos().div_ceil(1_000_000) as u64,
            needs_sequel: true,
            app_hash: if answer.app_hash.is_empty() { &genesis.app_hash } else { &answer.app_hash }.clone(),
            results_hash: results_hash(&[]),
            params: genesis.params.updated(&answer.consensus_params.clone().unwrap_or_default())?,
            last_validators: ValidatorSet::default(),
            next_validators: validators.clone(),
            validators,
            backlog: Backlog::default(),
            attendance: Attendance::default(),
            offences: Offences::default(),
        })
    }

    /// Takes the next slot and its log entries, each with the number of its lane.
    pub fn gather<E: Epochs>(
        &mut self,
        slot: &SlotFacts<'_>,
        entries: Vec<(usize, Queued)>,
        epochs: &E,
    ) -> Result<Cut, E::Error> {
        let (mut cut, limits) = (Cut::default(), self.limits());
        let total_stake: Stake = slot.lanes.iter().map(|lane| lane.stake).sum();
        let mut accusations = vec![0; slot.lanes.len()];
        for (number, entry) in entries {
            let Some(lane) = slot.lanes.get(number) else { continue };
            if Accusation::is_one(&entry.bytes) {
                cut.accusations.push(entry.index);
                accusations[number] += 1;
                if accusations[number] <= Accusation::MAX_PER_LANE {
                    self.offences.hear(&entry.bytes, lane.name, self.params.evidence_max_age(), epochs)?;
                }
            } else {
                // The scale keeps the rounding of a large stake's share small.
                let parts = (u128::from(total_stake) << 8) / u128::from(lane.stake.max(1));
                cut.dropped.extend(self.backlog.push(
                    entry,
                    lane.name,
                    parts.try_into().unwrap_or(u32::MAX),
                    limits,
                ));
            }
        }
        self.attendance.note(slot);
        let has_work = self.needs_sequel || !self.backlog.is_empty() || self.offences.has_unreported();
        if slot.time_ms >= self.due_ms && (has_work || slot.cadence.has_empty_heights) {
            let (transactions, oversized) = self.backlog.take(limits);
            cut.dropped.extend(oversized);
            cut.block = Some((self.cut(slot, &transactions), transactions));
        }
        if slot.ends_epoch {
            self.offences.on_epoch_ended();
        }
        Ok(cut)
    }

    fn cut(&mut self, slot: &SlotFacts<'_>, transactions: &[Queued]) -> Block {
        // The first block bears the genesis time, as in CometBFT. Each later one is due after the one before.
        let time = if self.last_id.is_some() { Duration::from_millis(slot.time_ms) } else { self.last_time };
        let last_commit = self.attendance.take_votes(&self.last_validators);
        let landmark = (self.next_height, time, slot.slot);
        let misbehavior = self.offences.on_height(landmark, &self.validators, self.params.evidence_max_age());
        let proposer = slot.first_ranked.and_then(|key| self.validators.find(key));
        let proposer = proposer.or(self.validators.members().first().copied());
        let header = Header {
            app_version: self.params.app_version,
            chain_id: self.chain_id.clone(),
            height: self.next_height,
            time,
            last_block_id: self.last_id,
            last_commit_hash: Vote::hash_all(&last_commit, time),
            data_hash: data_hash(transactions.iter().map(|each| each.id)),
            validators_hash: self.validators.hash(),
            next_validators_hash: self.next_validators.hash(),
            consensus_hash: self.params.hash(),
            app_hash: self.app_hash.clone(),
            last_results_hash: self.results_hash,
            // Sheaf's proofs have no form in a CometBFT block, so its list of evidence is always empty.
            evidence_hash: merkle::root::<Hash>(&[]),
            proposer_address: proposer.map(|member| address_of(member.key)).unwrap_or_default(),
        };
        let bytes: Vec<Bytes> = transactions.iter().map(|each| each.bytes.clone()).collect();
        let (id, size) = Block::identify(&header, &last_commit, &bytes);
        (self.next_height, self.last_id, self.last_time) = (self.next_height + 1, Some(id), time);
        self.due_ms = slot.cadence.next_after(slot.time_ms);
        self.needs_sequel = !transactions.is_empty() || !misbehavior.is_empty();
        let (validators, params) = (self.validators.clone(), self.params.clone());
        let transaction_count = transactions.len() as u32;
        let lineage = self.lineage;
        let block = Block {
            header,
            id,
            size,
            transaction_count,
            last_commit,
            misbehavior,
            validators,
            params,
            lineage,
        };
        self.lineage = block.seal(slot.slot, transactions.iter().map(|each| each.index));
        block
    }

    /// Returns the validators and the parameters that an answer leads to, and changes nothing.
    pub fn foresee(&self, answer: &Answer<'_>) -> Result<(ValidatorSet, Params), BadAnswer> {
        let params =
            answer.params.map_or_else(|| Ok(self.params.clone()), |update| self.params.updated(update))?;
        Ok((self.next_validators.updated(answer.validator_updates)?, params))
    }

    /// Takes the application's answer to the block that was just cut.
    pub fn conclude(&mut self, answer: Answer<'_>) -> Result<(), BadAnswer> {
        let newest;
        (newest, self.params) = self.foresee(&answer)?;
        let next = std::mem::replace(&mut self.next_validators, newest);
        self.last_validators = std::mem::replace(&mut self.validators, next);
        (self.app_hash, self.results_hash) = (answer.app_hash, answer.results_hash);
        Ok(())
    }

    /// Returns the last block's height and seal, once there is one.
    pub fn last_block(&self) -> Option<(u64, Digest)> {
        self.last_id.map(|_| (self.next_height - 1, self.lineage))
    }

    pub fn next_height(&self) -> u64 {
        self.next_height
    }

    pub fn app_hash(&self) -> &Bytes {
        &self.app_hash
    }

    pub fn limits(&self) -> Limits {
        self.params.limits(self.validators.members().len())
    }

    /// Returns the set with every update so far, from which the next epoch's stakes come.
    pub fn newest_validators(&self) -> &ValidatorSet {
        &self.next_validators
    }

    /// Says whether proof against `suspect` from `epoch` is worth a place in the log.
    pub fn would_report(&self, suspect: Suspect, epoch: Epoch) -> bool {
        self.offences.is_news(suspect, epoch, self.params.evidence_max_age())
    }

    /// Returns the transactions that wait for a height, in the log's order.
    pub fn waiting(&self) -> impl Iterator<Item = &Queued> {
        self.backlog.transactions()
    }

    /// Returns what checkpoints certify: the application's hash, and then a digest of this state.
    pub fn certified_hash(&self) -> Vec<u8> {
        [&self.app_hash[..], &Digest::of("sheaf/comet-chain", self).0].concat()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        encode(&(FORMAT_VERSION, self, self.waiting().map(|each| &each.bytes).collect::<Vec<_>>()))
    }

    /// Returns `None` if the bytes are damaged, or of another version.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (version, mut chain, payloads): (u8, Self, Vec<Bytes>) = decode(bytes).ok()?;
        let mut payloads = payloads.into_iter();
        for waiting in chain.backlog.transactions_mut() {
            waiting.bytes = payloads.next().filter(|bytes| TxId::of(bytes) == waiting.id)?;
        }
        (version == FORMAT_VERSION
            && payloads.next().is_none()
            && (1..=i64::MAX as u64).contains(&chain.next_height))
        .then_some(chain)
    }
}
