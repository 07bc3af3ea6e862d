//! The node's application on a network that was made from a CometBFT genesis (docs/reference/heights.md).
//!
//! The [`Chain`] decides what each height holds. It is stored only at the end of each epoch, and after a restart it
//! gathers the slots since then again, with the answers that are on disk.

mod epochs;
mod records;
mod runner;
mod snapshots;

use std::sync::Arc;
use std::time::{Duration, Instant};

use sheaf_comet::{Accusation, Block, Cadence, Chain, CometGenesis, Epochs, Lane, Queued, SlotFacts};
use sheaf_ledger::{AppError, Application, CommittedSlot, SlotRecord, Snapshots};
use sheaf_storage::{LogPage, Store};
use sheaf_types::{Opening, Slot};

use self::epochs::KnownEpochs;
pub(crate) use self::records::{HeightRecord, load_transaction};
use self::runner::Runner;
pub use self::snapshots::ChainSnapshots;
use crate::mempool::{NextBlock, Releaser};
use crate::validators::Directory;
use crate::{Error, Gateway};

/// An accusation that has yet to be heard is repeated this often.
const ACCUSATION_INTERVAL: Duration = Duration::from_secs(3);

pub struct ChainApp {
    runner: Runner,
    /// There is none while the node waits for a snapshot.
    chain: Option<Chain>,
    /// This is the last slot that the chain has gathered.
    slot: Slot,
    directory: Directory,
    releaser: Releaser,
    accused_at: Instant,
}

impl ChainApp {
    /// Dials nothing, and leaves the application blank. No client's call reaches it.
    pub fn await_snapshot(gateway: Arc<Gateway>, store: Arc<Store>, genesis: Arc<CometGenesis>) -> Self {
        gateway.note_height(1);
        Self::with(Runner::new(gateway, store, genesis), None, Slot::GENESIS)
    }

    /// Waits for the application, shakes hands, and gives it the stored blocks that it lacks.
    pub fn connect(
        gateway: Arc<Gateway>,
        store: Arc<Store>,
        genesis: Arc<CometGenesis>,
    ) -> Result<Self, Error> {
        let mut runner = Runner::new(gateway, store, genesis);
        runner.connect()?;
        let row =
            runner.store.last_chain()?.ok_or_else(|| records::damaged("the chain's state is missing"))?;
        let chain = records::read_chain(&row)?;
        runner
            .gateway
            .checks
            .set_limits(chain.limits(), runner.store.current_opening()?.state.charter.validators.len());
        Ok(Self::with(runner, Some(chain), row.slot))
    }

    fn with(runner: Runner, chain: Option<Chain>, slot: Slot) -> Self {
        let (directory, releaser) = Default::default();
        Self { runner, chain, slot, directory, releaser, accused_at: Instant::now() }
    }

    fn chain(&self) -> Result<&Chain, Error> {
        self.chain.as_ref().ok_or_else(no_chain)
    }

    fn gather(&mut self, slot: &CommittedSlot<'_>) -> Result<(), Error> {
        let (store, gateway) = (self.runner.store.clone(), self.runner.gateway.clone());
        let record = store.expect_slot(Slot(slot.slot))?;
        let opening = store.expect_opening(record.epoch)?;
        let directory = self.directory.as_of(record.epoch, &store)?;
        let (charter, lanes) = (&opening.state.charter, lanes(&record, &opening, directory));
        let unseated: Vec<_> =
            charter.standby.iter().filter_map(|each| directory.first_key(&each.name)).collect();
        let facts = SlotFacts {
            slot: Slot(slot.slot),
            epoch: record.epoch,
            time_ms: record.time_ms,
            ends_epoch: record.progress.last_slot == Some(Slot(slot.slot)),
            cadence: Cadence::of(&charter.parameters, &store.genesis().parameters),
            lanes: &lanes,
            unseated: &unseated,
            first_ranked: record.end.ranking.first().and_then(|first| lanes.get(first.as_usize())?.key),
        };
        let epochs = KnownEpochs { store: &store, directory, current: record.epoch };
        let chain = self.chain.as_mut().ok_or_else(no_chain)?;
        let cut = chain.gather(&facts, entries(slot, &lanes, &store)?, &epochs)?;
        if !cut.dropped.is_empty() {
            let count = cut.dropped.len();
            tracing::warn!(
                count,
                "transactions will never run, as they exceed `max_bytes` or their lane's backlog"
            );
            store.keep_dropped(cut.dropped.iter().map(|each| each.index))?;
            gateway.checks.forget(cut.dropped.iter().map(|each| each.id));
        }
        // Whoever follows the log with its results waits for each entry's fate.
        if !cut.accusations.is_empty() {
            store.keep_dropped(cut.accusations.into_iter())?;
        }
        if let Some((block, transactions)) = cut.block {
            conclude(chain, &mut self.runner, &block, &transactions, facts.slot)?;
        }
        if facts.ends_epoch {
            records::keep_chain(&store, chain, facts.slot)?;
        }
        self.slot = facts.slot;
        gateway.checks.set_limits(chain.limits(), lanes.len());
        if self.accused_at.elapsed() >= ACCUSATION_INTERVAL {
            self.accused_at = Instant::now();
            accuse(chain, &epochs, &gateway)?;
        }
        // The first block needs no transactions, and until then the application has committed no state to judge by.
        if chain.last_block().is_some() {
            let next = NextBlock { height: chain.next_height(), time: Duration::from_millis(record.time_ms) };
            self.releaser.step(&gateway, &mut self.runner.consensus, next);
            // Without empty heights no block would come to dial again.
            self.runner.reconnect()?;
        }
        Ok(())
    }
}

fn no_chain() -> Error {
    Error::Wrong("it is waiting for a snapshot, and can run nothing".into())
}

fn lanes<'a>(record: &SlotRecord, opening: &'a Opening, directory: &Directory) -> Vec<Lane<'a>> {
    let validators = opening.state.charter.validators.iter().zip(&record.progress.tallies);
    validators
        .map(|(validator, tally)| Lane {
            name: &validator.name,
            key: directory.first_key(&validator.name),
            stake: validator.stake,
            blocks_delivered: tally.blocks_delivered,
        })
        .collect()
}

/// Returns a slot's transactions, each with the number of its lane.
fn entries(
    slot: &CommittedSlot<'_>,
    lanes: &[Lane<'_>],
    store: &Store,
) -> Result<Vec<(usize, Queued)>, Error> {
    let indexes = slot.first_index..slot.first_index + slot.transactions.len() as u64;
    let (logged, mut lane) = (store.read_log(LogPage { indexes, payload_bytes: None })?, 0);
    let entries = logged.into_iter().zip(slot.transactions).map(|(entry, bytes)| {
        // A lane's transactions come in runs, which spares most of the searches.
        if lanes.get(lane).is_none_or(|lane| *lane.name != *entry.proposer) {
            lane = lanes.iter().position(|lane| *lane.name == *entry.proposer).unwrap_or(lane);
        }
        (lane, Queued { index: entry.index, id: entry.id, bytes: bytes.to_vec().into() })
    });
    Ok(entries.collect())
}

/// Has the application run a block unless it has already, and gives the chain its answer.
fn conclude(
    chain: &mut Chain,
    runner: &mut Runner,
    block: &Block,
    transactions: &[Queued],
    slot: Slot,
) -> Result<(), Error> {
    let record = runner.run(block, transactions, slot, chain)?;
    if record.block.id != block.id {
        let height = block.header.height;
        return Err(records::damaged(&format!("block {height} does not follow from the log")).into());
    }
    Ok(chain.conclude(record.answer(&record.effects()?))?)
}

/// Puts the proofs that this node holds into its lane, until the chain has heard them.
fn accuse(chain: &Chain, epochs: &KnownEpochs<'_>, gateway: &Gateway) -> Result<(), Error> {
    let Some(node) = gateway.checks.node().filter(|node| node.is_proposing()) else { return Ok(()) };
    let mut suspects = Vec::new();
    for held in epochs.store.evidence()? {
        let salt = getrandom::u64().unwrap_or_default();
        let accusation = Accusation { epoch: held.epoch, evidence: held.evidence, salt };
        let suspect = epochs.suspect(&accusation)?.filter(|suspect| chain.would_report(*suspect, held.epoch));
        if let Some(suspect) = suspect.filter(|suspect| !suspects.contains(&suspect.key))
            && suspects.len() < Accusation::MAX_PER_LANE
        {
            suspects.push(suspect.key);
            node.submit(accusation.to_bytes().into());
            gateway.checks.note_news();
        }
    }
    Ok(())
}

impl Application for ChainApp {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(Some(self.slot.0))
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        Ok(self.gather(slot)?)
    }

    fn query(&self, key: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(self.runner.gateway.value_of(key)?)
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(self.chain()?.certified_hash())
    }

    /// Every registered validator has the power that the application last gave it, and none if it gave none.
    fn stakes(&self) -> Result<Vec<(String, u64)>, AppError> {
        let (directory, validators) =
            (self.directory.with_draft(self.slot, &self.runner.store)?, self.chain()?.newest_validators());
        for stranger in validators.members().iter().filter(|member| directory.name(member.key).is_none()) {
            tracing::warn!(
                key = %stranger.key,
                "the application has a validator that is not registered, and that counts as absent until it is"
            );
        }
        let stake =
            |(name, key): (&str, _)| (name.to_owned(), validators.find(key).map_or(0, |member| member.power));
        Ok(directory.first_keys().map(stake).collect())
    }

    fn retain_from(&self) -> u64 {
        self.runner.retained_slot
    }

    fn snapshots(&self) -> Option<Arc<dyn Snapshots>> {
        Some(Arc::new(ChainSnapshots::new(self.runner.gateway.clone(), self.runner.store.clone())))
    }
}
