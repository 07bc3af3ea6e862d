//! What an ABCI application made of the transactions that it has run.

use sheaf_abci::Blocks;
use sheaf_abci::proto::{self, ExecTxResult};
use sheaf_client::wire::LogEntry;
use sheaf_client::{Event, EventAttribute, TxResult};
use sheaf_ledger::Placement;
use sheaf_storage::StoreError;
use sheaf_types::Slot;

use super::Api;
use super::error::ApiError;

impl Api {
    /// Reads the result of each transaction until they pass `max_bytes`. Only an ABCI application has results.
    pub(super) async fn results(
        &self,
        places: Vec<Placement>,
        max_bytes: usize,
    ) -> Result<Option<Vec<Option<ExecTxResult>>>, ApiError> {
        let read = move |blocks: &Blocks<'_>| {
            let (mut results, mut bytes) = (Vec::new(), 0);
            for place in places {
                let result = blocks.result(place)?;
                bytes += result.as_ref().map_or(0, sheaf_abci::result_bytes);
                results.push(result);
                if bytes > max_bytes {
                    break;
                }
            }
            Ok(Some(results))
        };
        if self.abci.is_some() { self.read_blocks(read).await } else { Ok(None) }
    }

    pub(super) async fn result(&self, place: Placement) -> Result<Option<ExecTxResult>, ApiError> {
        Ok(self.results(vec![place], 0).await?.and_then(|mut results| results.pop().flatten()))
    }

    /// Gives each entry its result. It leaves out the entries from the first that has yet to run, and those after
    /// the one whose result passes `max_bytes`, so a reader that goes on from the last entry misses no result.
    pub(super) async fn with_results(
        &self,
        entries: Vec<LogEntry>,
        max_bytes: usize,
    ) -> Result<Vec<LogEntry>, ApiError> {
        if self.abci.is_none() {
            return Ok(entries);
        }
        let read = move |blocks: &Blocks<'_>| {
            let (mut complete, mut bytes) = (Vec::new(), 0);
            for entry in entries {
                let place = Placement { slot: Slot(entry.slot), index: entry.index };
                if bytes > max_bytes || blocks.is_yet_to_run(place)? {
                    break;
                }
                let result = blocks.result(place)?;
                bytes += result.as_ref().map_or(0, sheaf_abci::result_bytes);
                complete.push(LogEntry { result: result.as_ref().map(shown_result), ..entry });
            }
            Ok::<_, ApiError>(complete)
        };
        let complete = self.read_blocks(read).await?;
        // Pruning may have taken the results since the entries were read.
        let first_index = self.node.store().first_index();
        match complete.first() {
            Some(first) if first.index < first_index => Err(StoreError::Pruned { first_index }.into()),
            _ => Ok(complete),
        }
    }
}

pub(super) fn shown_event(event: &proto::Event) -> Event {
    let attribute = |each: &proto::EventAttribute| {
        EventAttribute::builder().key(each.key.clone()).value(each.value.clone()).index(each.index).build()
    };
    Event::builder()
        .kind(event.r#type.clone())
        .attributes(event.attributes.iter().map(attribute).collect())
        .build()
}

pub(super) fn shown_result(result: &ExecTxResult) -> Box<TxResult> {
    let shown = TxResult::builder()
        .code(result.code)
        .data(result.data.to_vec())
        .log(result.log.clone())
        .info(result.info.clone())
        .gas_wanted(result.gas_wanted)
        .gas_used(result.gas_used)
        .events(result.events.iter().map(shown_event).collect())
        .codespace(result.codespace.clone());
    Box::new(shown.build())
}
