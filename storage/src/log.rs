//! Reading the log, and proving things about it.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use rocksdb::Direction;
use sheaf_consensus::Archive;
use sheaf_ledger::{History, Segment};
use sheaf_types::{ExtensionProof, InclusionProof, Slot, TxId};

use crate::schema::Table;
use crate::store::parse;
use crate::{Store, StoreError};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogEntry {
    pub index: u64,
    pub slot: Slot,
    pub proposer: Arc<str>,
    pub id: TxId,
    pub transaction: Option<Bytes>,
}

/// Which entries to read. They must all be committed.
pub struct LogPage {
    pub indexes: Range<u64>,
    /// Read transactions too, and stop after the entry that reaches this many bytes.
    pub payload_bytes: Option<usize>,
}

impl Store {
    /// How many entries are on disk. After a crash some may belong to a slot that is only partly delivered.
    pub fn log_size(&self) -> Result<u64, StoreError> {
        let last = self.scan::<Segment>(Table::Log, &u64::MAX.to_be_bytes(), Direction::Reverse).next();
        Ok(last.transpose()?.map_or(self.first_index(), |segment| segment.end_index()))
    }

    /// Returns the log's size after its last whole slot, which is cheaper to find than [`Store::log_size`].
    pub(crate) fn whole_log_size(&self) -> Result<u64, StoreError> {
        Ok(self.last_slot()?.map_or(0, |record| record.log_size))
    }

    /// Shows `visit` the ids of `indexes` in order, as far as the log has them without a gap.
    pub(crate) fn visit_ids(
        &self,
        indexes: Range<u64>,
        mut visit: impl FnMut(&TxId),
    ) -> Result<(), StoreError> {
        let mut rows = self.db.raw_iterator_cf(self.table(Table::Log));
        rows.seek_for_prev(indexes.start.to_be_bytes());
        let mut next = indexes.start;
        while let Some(row) = rows.value().filter(|_| next < indexes.end) {
            let segment: Segment = parse(Table::Log, row)?;
            let Some(seen) = next.checked_sub(segment.first_index) else { break };
            let unseen = segment.ids.iter().skip(seen as usize).zip(next..indexes.end);
            unseen.for_each(|(id, _)| visit(id));
            next = next.max(segment.end_index());
            rows.next();
        }
        rows.status().map_err(|error| self.reading(error))
    }

    pub fn read_log(&self, page: LogPage) -> Result<Vec<LogEntry>, StoreError> {
        let _pinned = self.pin(page.indexes.start)?;
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for segment in self.segments(page.indexes.clone()) {
            let segment = segment?;
            let proposer = self.proposer(&segment)?;
            let mut transactions =
                page.payload_bytes.map(|_| self.transactions(&segment)).transpose()?.map(Vec::into_iter);
            for (index, id) in (segment.first_index..page.indexes.end).zip(&segment.ids) {
                let transaction = transactions.as_mut().and_then(Iterator::next);
                if index < page.indexes.start {
                    continue;
                }
                bytes += transaction.as_ref().map_or(0, Bytes::len);
                entries.push(LogEntry {
                    index,
                    slot: segment.slot,
                    proposer: proposer.clone(),
                    id: *id,
                    transaction,
                });
                if page.payload_bytes.is_some_and(|limit| bytes >= limit) {
                    return Ok(entries);
                }
            }
        }
        Ok(entries)
    }

    /// That entry `index` is in the log's first `size`.
    pub fn inclusion_proof(&self, index: u64, size: u64) -> Result<InclusionProof, StoreError> {
        let _pinned = self.pin(index)?;
        InclusionProof::new(index, size, |part| self.subtree(part))
    }

    pub fn extension_proof(&self, old_size: u64, new_size: u64) -> Result<ExtensionProof, StoreError> {
        let _pinned = self.pin(old_size)?;
        ExtensionProof::new(old_size, new_size, |part| self.subtree(part))
    }

    /// The segments that cover `indexes`. A gap is an error.
    pub(crate) fn segments(&self, indexes: Range<u64>) -> impl Iterator<Item = Result<Segment, StoreError>> {
        let mut next = indexes.start;
        std::iter::from_fn(move || {
            (next < indexes.end).then(|| {
                let index = std::mem::replace(&mut next, u64::MAX);
                let found = self
                    .scan::<Segment>(Table::Log, &index.to_be_bytes(), Direction::Reverse)
                    .next()
                    .transpose()?;
                let segment = found.filter(|segment| segment.end_index() > index);
                let segment =
                    segment.ok_or_else(|| StoreError::Damaged(format!("log entry {index} is missing")))?;
                next = segment.end_index();
                Ok(segment)
            })
        })
    }

    fn proposer(&self, segment: &Segment) -> Result<Arc<str>, StoreError> {
        let opening = self.expect_opening(segment.epoch)?;
        let proposer = opening.state.charter.validators.get(segment.block.lane.as_usize());
        let unknown = || StoreError::Damaged(format!("log entry {} has no proposer", segment.first_index));
        Ok(proposer.ok_or_else(unknown)?.name.as_str().into())
    }

    pub(crate) fn transactions(&self, segment: &Segment) -> Result<Vec<Bytes>, StoreError> {
        let block = self.raw_block(segment.epoch, &segment.block)?;
        let missing =
            || StoreError::Damaged(format!("the block of log entry {} is missing", segment.first_index));
        let body = block.and_then(|block| block.body()).ok_or_else(missing)?;
        Ok(segment
            .select(body.transactions())
            .map(|transaction| body.payload().slice_ref(transaction))
            .collect())
    }
}
