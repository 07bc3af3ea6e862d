//! `sheaf guardian state`.

use anyhow::Result;
use serde_json::{Value, json};
use sheaf_config::Home;
use sheaf_safety::{ConsensusState, Idle};

use super::date;
use crate::cli::output::{Output, fields};

pub fn report(home: &Home, json: bool, output: &mut Output) -> Result<()> {
    let (state, is_live) = sheaf_guardian::read_state(home, &home.load_config()?)?;
    output.report(json, &to_json(&state, is_live), &to_text(&state, is_live))
}

fn to_json(state: &ConsensusState, is_live: bool) -> Value {
    let slots = state.slots.iter().map(|(slot, record)| {
        let vote = record.last_vote.as_ref().map(|vote| vote.position);
        json!({
            "slot": slot,
            "proposed": record.proposal.is_some(),
            "last_voted": vote.map(|position| json!({ "view": position.view, "round": position.round })),
            "highest_timeout_view": record.last_timeout.as_ref().map(|timeout| timeout.view()),
            "preferred_view": record.preferred_view,
        })
    });
    let checkpoint = state.checkpoint.map(|last| {
        json!({ "slot": last.vote.slot, "hash": last.vote.hash, "log_size": last.tree.size, "ends_epoch": last.ends_epoch })
    });
    let recovery = match &state.idle {
        Some(Idle::Recovering(recovery)) => {
            json!({ "after_epoch": recovery.epoch, "after_time_ms": recovery.time_ms })
        }
        _ => Value::Null,
    };
    json!({
        "source": if is_live { "guardian" } else { "store" },
        "epoch": state.epoch,
        "waypoint": state.waypoint,
        "signing": is_live.then_some(state.validator.is_some()),
        "validator": state.validator,
        "why_idle": if is_live { state.why_idle() } else { state.idle.as_ref().map(Idle::to_string) },
        "recovery": recovery,
        "floor": state.floor,
        "slots": Value::from_iter(slots),
        "checkpoint": checkpoint,
    })
}

fn to_text(state: &ConsensusState, is_live: bool) -> String {
    let signing = match (&state.idle, state.why_idle()) {
        (Some(Idle::Recovering(recovery)), _) => {
            format!("no: not before an epoch after {} opens after {}", recovery.epoch, date(recovery.time_ms))
        }
        _ if !is_live => "unknown: the store does not say".into(),
        (_, Some(reason)) => format!("no: {reason}"),
        (_, None) => "yes".into(),
    };
    let or_none = |text: Option<String>| text.unwrap_or_else(|| "none".into());
    let last_vote = state.slots.values().rev().find_map(|record| record.last_vote.as_ref());
    let checkpoint =
        state.checkpoint.map(|last| format!("slot {}, log size {}", last.vote.slot, last.tree.size));
    fields(&[
        ("source", if is_live { "the running guardian" } else { "its store" }.into()),
        ("signing", signing),
        ("epoch", state.epoch.to_string()),
        ("waypoint", or_none(state.waypoint.map(|waypoint| waypoint.to_string()))),
        ("closed up to", format!("slot {}", state.floor)),
        ("open slots", state.slots.len().to_string()),
        ("last vote", or_none(last_vote.map(|vote| vote.position.to_string()))),
        ("last checkpoint", or_none(checkpoint)),
    ])
}
