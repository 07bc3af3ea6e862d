//! What the page shows. The server asks the nodes, as the page may reach no other origin.

use std::collections::BTreeMap;
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::web::{Data, Path};
use futures_util::future::join_all;
use serde_json::json;
use sheaf_client::{Client, ErrorCode, TxHash};

use super::{Answer, failed, manifest};
use crate::cluster::{Cluster, Node};
use crate::commands::status::Survey;

const SLOTS_SHOWN: usize = 64;
const PATIENCE: Duration = Duration::from_secs(1);

pub async fn state(cluster: Data<Cluster>) -> Answer {
    let manifest = manifest(&cluster).await?;
    let survey = Survey::take(&manifest).await;
    // Of the honest nodes, the first that is about as far as any. Each has its own view of late blocks.
    let slots = || manifest.honest().filter_map(|node| Some((node, survey.slot_of(&node.name)?)));
    let furthest = slots().map(|(_, slot)| slot).max().unwrap_or(0);
    let witness = slots().find(|(_, slot)| slot + 8 >= furthest).map(|(node, _)| node);
    let slots = async { client(witness?)?.newest_slots(SLOTS_SHOWN).await.ok() };
    let (slots, times) = tokio::join!(slots, join_all(manifest.honest().map(commit_times)));
    Ok(HttpResponse::Ok().json(json!({
        "cluster": survey,
        "witness": witness.map(|node| &node.name),
        "slots": slots.unwrap_or_default(),
        "commit_times": BTreeMap::from_iter(times.into_iter().flatten()),
    })))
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
