//! What slots decided, and what became of each validator's block.

use actix_web::HttpResponse;
use actix_web::web::{self, Data, Path, Query};
use serde::Deserialize;
use serde_json::{Value, json};
use sheaf_actors::{Handle, decision_path};
use sheaf_ledger::SlotRecord;
use sheaf_storage::StoreError;
use sheaf_types::{Slot, ValidatorIndex};

use super::error::{ApiError, Code};
use super::{Answer, Api, log, names};

const DEFAULT_SLOTS: u64 = 20;
const MAX_SLOTS: u64 = 100;

#[derive(Deserialize)]
pub(super) struct Window {
    limit: Option<u64>,
}

pub(super) async fn slot(api: Data<Api>, slot: Path<u64>) -> Answer {
    let (slot, node, store) = (Slot(*slot), api.node.clone(), api.node.store());
    let described = web::block(move || describe(slot, &node)).await.map_err(ApiError::internal)??;
    if (Slot(1)..store.first_slot()).contains(&slot) {
        return Err(StoreError::Pruned { first_index: store.first_index() }.into());
    }
    let absent = || ApiError::new(Code::NotFound, format!("this node has not delivered slot {slot}"));
    Ok(HttpResponse::Ok().json(described.ok_or_else(absent)?))
}

pub(super) async fn newest(api: Data<Api>, window: Query<Window>) -> Answer {
    let (last, node, turn) = (api.node.head().position().0, api.node.clone(), api.page_turn().await?);
    let slots = (last - window.limit.unwrap_or(DEFAULT_SLOTS).min(MAX_SLOTS)).until(last);
    let read =
        move || slots.filter_map(|slot| describe(slot, &node).transpose()).collect::<Result<Vec<_>, _>>();
    log::paced_json(turn, &json!({ "slots": web::block(read).await.map_err(ApiError::internal)?? }))
}

fn describe(slot: Slot, node: &Handle) -> Result<Option<Value>, StoreError> {
    let Some(record) = node.store().slot(slot)? else { return Ok(None) };
    let (end, opening) = (&record.end, node.store().expect_opening(record.epoch)?);
    let ranking = names(&opening, &end.ranking);
    let entries = ranking
        .iter()
        .zip(end.value.iter())
        .map(|(name, block)| json!({ "validator": name, "block": block }));
    let mut lanes = json!({});
    for (position, (name, lane)) in ranking.iter().zip(end.ranking.iter()).enumerate() {
        lanes[name] = fate(&record, position, *lane, node)?.into();
    }
    Ok(Some(json!({
        "slot": slot,
        "epoch": record.epoch,
        "ranking": ranking,
        "view": end.decided_at.view,
        "path": decision_path(end.decided_at),
        "entries": Value::from_iter(entries),
        "lanes": lanes,
        "demoted": ranking.get(end.value.len()),
        "deferred": names(&opening, &Vec::from_iter(record.deferral.schedule.deferred_in(slot).iter())),
        "log_size": record.log_size,
        "time_ms": record.time_ms,
    })))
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
