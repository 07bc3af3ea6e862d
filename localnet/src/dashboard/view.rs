//! What the page shows. The server asks the nodes, as the page may reach no other origin.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::web::{Data, Path};
use futures_util::future::join_all;
use serde_json::json;
use sheaf_client::{Client, ErrorCode, TxHash};

use super::receipts::Receipts;
use super::sides::Side;
use super::{Answer, failed, manifest};
use crate::cluster::{Cluster, Manifest, Node};
use crate::commands::status::{State, Survey};
use crate::governance::Seats;

const SLOTS_SHOWN: usize = 64;
/// Nodes that are this close count as level, so that the view does not hop between them.
const LEVEL_WITHIN_SLOTS: u64 = 8;
pub(super) const PATIENCE: Duration = Duration::from_secs(1);

pub async fn state(cluster: Data<Cluster>, receipts: Data<Receipts>) -> Answer {
    let manifest = manifest(&cluster).await?;
    let survey = Survey::take(&manifest).await;
    let sides = seats(&survey).await.map(|seats| Side::all(&manifest, &seats)).unwrap_or_default();
    let witness = choose_witness(&manifest, &survey, &sides);
    let slots = async { client(witness?)?.newest_slots(SLOTS_SHOWN).await.ok() };
    let answering =
        survey.answers().map(|(node, ..)| node).filter(|node| manifest.misbehaviour(node).is_none());
    let (slots, times) = tokio::join!(slots, join_all(answering.map(commit_times)));
    Ok(HttpResponse::Ok().json(json!({
        "cluster": survey,
        "sides": sides,
        "witness": witness.map(|node| &node.name),
        "slots": slots.unwrap_or_default(),
        "commit_times": BTreeMap::from_iter(times.into_iter().flatten()),
        "receipts": receipts.progress(),
    })))
}

/// Asks the node that is furthest ahead for the stakes, as they change with the epoch.
async fn seats(survey: &Survey) -> Option<Seats> {
    let (node, ..) = survey.answers().max_by_key(|(.., status)| status.slot)?;
    client(node)?.validator_statuses().await.ok().map(Seats::of_statuses)
}

/// Chooses the honest node whose slots the page draws. It must be one that commits, if any does.
fn choose_witness<'a>(manifest: &Manifest, survey: &'a Survey, sides: &[Side]) -> Option<&'a Node> {
    let honest = || survey.answers().filter(|(node, ..)| manifest.misbehaviour(node).is_none());
    let furthest = honest().map(|(.., status)| status.slot).max()?;
    let best = honest().min_by_key(|(node, state, status)| {
        // A node that has just been cut off is still ready, and on an idle network it stays level for seconds.
        let has_quorum = sides.iter().any(|side| side.has_quorum && side.nodes.contains(&node.name.as_str()));
        let is_level = status.slot + LEVEL_WITHIN_SLOTS >= furthest;
        // A slow node has its own blocks on time, so it does not see what the others see.
        let is_prompt = manifest.slowness(node).is_zero();
        Reverse((has_quorum, is_level, *state == State::Ready, is_prompt))
    });
    best.map(|(node, ..)| node)
}

/// Where each node has a transaction, or why it does not say.
pub async fn transaction(cluster: Data<Cluster>, hash: Path<String>) -> Answer {
    let (hash, manifest): (TxHash, _) = (hash.parse().map_err(failed)?, manifest(&cluster).await?);
    let ask = async |node: &Node| {
        let found = async {
            let client = client(node)?;
            Some(match client.tx(&hash).await {
                Ok(Some(position)) => json!(client.log_hashes(position.index, 1).await.ok()?.first()?),
                Ok(None) => json!("not yet"),
                Err(error) if error.code() == Some(ErrorCode::IndexDisabled) => json!("keeps no index"),
                Err(_) => return None,
            })
        };
        (node.name.clone(), found.await.unwrap_or(json!("down")))
    };
    Ok(HttpResponse::Ok().json(join_all(manifest.nodes.iter().map(ask)).await))
}

/// The seconds that a node's blocks have taken to commit in all, and how many they are.
async fn commit_times(node: &Node) -> Option<(&str, [f64; 2])> {
    let metrics = client(node)?.metrics().await.ok()?;
    let read = |name| metrics.lines().find_map(|line| line.strip_prefix(name)?.parse().ok());
    Some((&node.name, [read("sheaf_block_commit_seconds_sum ")?, read("sheaf_block_commit_seconds_count ")?]))
}

pub(super) fn client(node: &Node) -> Option<Client> {
    node.pid.and(node.client().ok()).map(|client| client.with_timeout(PATIENCE))
}
