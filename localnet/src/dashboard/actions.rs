//! What the page can do.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::{Duration, Instant};

use actix_web::HttpResponse;
use actix_web::error::ErrorNotFound;
use actix_web::web::{self, Bytes, Data, Path};
use anyhow::{anyhow, ensure};
use futures_util::future::join_all;
use serde_json::json;
use sheaf_client::{Batch, TxHash};

use super::receipts::Receipts;
use super::view::{PATIENCE, client};
use super::{Answer, failed, manifest};
use crate::cluster::{Cluster, Manifest};
use crate::commands::byzantine::HONEST;

/// The nodes share this many transactions, so that the load does not fall when one of them stops.
const LOAD_PER_REQUEST: usize = 100;
/// Long enough to have a validator deferred. The page's words name this figure too.
const SLOW_BY: Duration = Duration::from_millis(500);
const POLL: Duration = Duration::from_millis(10);

/// Sends a transaction to one node, or to `all`. One node that takes it is enough.
pub async fn send(
    cluster: Data<Cluster>,
    receipts: Data<Receipts>,
    target: Path<String>,
    transaction: Bytes,
) -> Answer {
    let manifest = manifest(&cluster).await?;
    let chosen = manifest.nodes.iter().filter(|node| *target == "all" || *target == node.name);
    let nodes: Vec<_> = chosen.filter_map(|node| Some((node.name.clone(), client(node)?))).collect();
    if nodes.is_empty() {
        return Err(failed(anyhow!("{} is down", if *target == "all" { "every node" } else { &target })));
    }
    let log_size = longest_log(&manifest).await;
    let (id, began) = (Receipts::send(&receipts, &transaction, nodes, log_size), Instant::now());
    // A refusal comes at once, and is the answer to this request. A commit may take for ever, so `/state` reports it.
    while let Some(progress) = receipts.progress().remove(&id) {
        if progress.entry.is_some() || !progress.unconfirmed.is_empty() || began.elapsed() > PATIENCE {
            break;
        }
        if let Some(reason) = progress.refused.values().next().filter(|_| progress.waiting.is_empty()) {
            return Err(failed(anyhow!("{reason}")));
        }
        tokio::time::sleep(POLL).await;
    }
    Ok(HttpResponse::Ok().json(json!({ "hash": TxHash::of(&transaction), "id": id, "log_size": log_size })))
}

async fn longest_log(manifest: &Manifest) -> u64 {
    let sizes = manifest.nodes.iter().map(async |node| Some(client(node)?.status().await.ok()?.log_size));
    join_all(sizes).await.into_iter().flatten().max().unwrap_or(0)
}

/// A small batch for each node, over a few keys. A node that is cut off just refuses more in time.
pub async fn load(cluster: Data<Cluster>) -> Answer {
    let transaction = |_| format!("load-{}={:016x}", fastrand::u8(..), fastrand::u64(..));
    let nodes: Vec<_> = manifest(&cluster).await?.honest().filter_map(client).collect();
    let share = LOAD_PER_REQUEST.div_ceil(nodes.len().max(1));
    join_all(nodes.iter().map(|node| node.submit_batch(Batch::from_iter((0..share).map(transaction))))).await;
    Ok(HttpResponse::Ok().json(json!({})))
}

pub async fn on_node(cluster: Data<Cluster>, path: Path<(String, String)>) -> Answer {
    let (manifest, (name, action)) = (manifest(&cluster).await?, path.into_inner());
    // From here on it is the cluster's own name, and not the caller's text.
    let (name, mut side) = (manifest.node(&name).map_err(failed)?.name.clone(), manifest.partition);
    let act = move || match &action[..] {
        "stop" => localnet(&cluster, &["stop", "--kill", &name]).map(Some),
        "start" => localnet(&cluster, &["start", &name]).map(Some),
        "slow" => cluster.slow(&name, SLOW_BY).map(Some),
        "prompt" => cluster.slow(&name, Duration::ZERO).map(Some),
        "censor" => localnet(&cluster, &["byzantine", &name, "censor"]).map(Some),
        "honest" => localnet(&cluster, &["byzantine", &name, HONEST]).map(Some),
        "partition" | "heal" => {
            side.retain(|other| *other != name);
            side.extend((action == "partition").then_some(name));
            // When the last node crosses over, all are together again.
            let is_everyone = side.len() == manifest.nodes.len() && side.len() > 1;
            cluster.partition(if is_everyone { BTreeSet::new() } else { side }).map(Some)
        }
        _ => Ok(None),
    };
    web::block(act).await?.map_err(failed)?.ok_or_else(|| ErrorNotFound("there is no such action"))?;
    Ok(HttpResponse::Ok().json(json!({})))
}

/// Ends any partition.
pub async fn heal(cluster: Data<Cluster>) -> Answer {
    web::block(move || cluster.partition(BTreeSet::new())).await?.map_err(failed)?;
    Ok(HttpResponse::Ok().json(json!({})))
}

/// As a command of its own, so that a node is never this server's child.
fn localnet(cluster: &Cluster, words: &[&str]) -> anyhow::Result<()> {
    let output =
        Command::new(std::env::current_exe()?).args(words).arg("--dir").arg(cluster.dir()).output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{}", complaint.trim().trim_start_matches("error: "));
    Ok(())
}
