//! What slots decided, and what became of each validator's block.

use std::collections::BTreeMap;

use actix_web::HttpResponse;
use actix_web::web::{self, Data, Path, Query};
use sheaf_actors::{Handle, decision_path};
use sheaf_client::SlotEntry;
use sheaf_client::wire::{SlotList, SlotsQuery};
use sheaf_ledger::SlotRecord;
use sheaf_storage::StoreError;
use sheaf_types::{Slot, ValidatorIndex};

use super::error::{ApiError, Code};
use super::{Answer, Api, log, names};

const DEFAULT_SLOTS: u64 = 20;
const MAX_SLOTS: u64 = 100;

/// Read what a slot decided, and how
#[utoipa::path(get, path = "/v1/slot/{slot}", operation_id = "slot", tag = "log",
    params(("slot" = u64, Path, description = "The slot's number.")),
    responses((status = 200, description = "The slot.", body = sheaf_client::Slot)))]
pub(super) async fn slot(api: Data<Api>, slot: Path<u64>) -> Answer {
    let (slot, node, store) = (Slot(*slot), api.node.clone(), api.node.store());
    let described = web::block(move || describe(slot, &node)).await.map_err(ApiError::internal)??;
    if (Slot(1)..store.first_slot()).contains(&slot) {
        return Err(StoreError::Pruned { first_index: store.first_index() }.into());
    }
    let absent = || ApiError::new(Code::NotFound, format!("this node has not delivered slot {slot}"));
    Ok(HttpResponse::Ok().json(described.ok_or_else(absent)?))
}

/// Read the newest slots
#[utoipa::path(get, path = "/v1/slots", operation_id = "newest_slots", tag = "log",
    params(SlotsQuery),
    responses((status = 200, description = "The slots.", body = SlotList)))]
pub(super) async fn newest(api: Data<Api>, window: Query<SlotsQuery>) -> Answer {
    let (last, node, turn) = (api.node.head().position().0, api.node.clone(), api.page_turn().await?);
    let slots = (last - window.limit.unwrap_or(DEFAULT_SLOTS).min(MAX_SLOTS)).until(last);
    let read =
        move || slots.filter_map(|slot| describe(slot, &node).transpose()).collect::<Result<Vec<_>, _>>();
    log::paced_json(turn, &SlotList { slots: web::block(read).await.map_err(ApiError::internal)?? })
}

fn describe(slot: Slot, node: &Handle) -> Result<Option<sheaf_client::Slot>, StoreError> {
    let Some(record) = node.store().slot(slot)? else { return Ok(None) };
    let (end, opening) = (&record.end, node.store().expect_opening(record.epoch)?);
    let ranking = names(&opening, &end.ranking);
    let entries = ranking.iter().zip(end.value.iter()).map(|(name, block)| {
        SlotEntry::builder().validator(name.clone()).block(block.map(|id| id.to_string())).build()
    });
    let mut lanes = BTreeMap::new();
    for (position, (name, lane)) in ranking.iter().zip(end.ranking.iter()).enumerate() {
        lanes.insert(name.clone(), fate(&record, position, *lane, node)?.into());
    }
    let described = sheaf_client::Slot::builder()
        .slot(slot.0)
        .epoch(record.epoch.0)
        .view(end.decided_at.view.0.into())
        .path(decision_path(end.decided_at).into())
        .entries(entries.collect())
        .lanes(lanes)
        .demoted(ranking.get(end.value.len()).cloned())
        .ranking(ranking)
        .deferred(names(&opening, &Vec::from_iter(record.deferral.schedule.deferred_in(slot).iter())))
        .log_size(record.log_size)
        .time_ms(record.time_ms);
    Ok(Some(described.build()))
}

fn fate(
    record: &SlotRecord,
    position: usize,
    lane: ValidatorIndex,
    node: &Handle,
) -> Result<&'static str, StoreError> {
    let (end, slot) = (&record.end, record.end.slot());
    Ok(if end.tips.get(lane.as_usize()).is_some_and(|tip| tip.slot == slot) {
        "committed"
    // One that was decided and did not become the tip was off its lane.
    } else if matches!(end.value.get(position), Some(Some(_))) || node.saw_dead_block(slot, lane) {
        "dead"
    } else if node.store().has_block(record.epoch, lane, slot)? {
        "late"
    } else {
        "missing"
    })
}
