//! What the page can do.

use std::process::Command;

use actix_web::HttpResponse;
use actix_web::error::ErrorNotFound;
use actix_web::web::{self, Bytes, Data, Path};
use anyhow::{anyhow, ensure};
use futures_util::future::join_all;
use serde_json::json;
use sheaf_client::Batch;

use super::view::client;
use super::{Answer, failed, manifest};
use crate::cluster::Cluster;

const LOAD_BATCH: usize = 25;

/// To one node, or to `all`. One that takes it is enough.
pub async fn send(cluster: Data<Cluster>, target: Path<String>, transaction: Bytes) -> Answer {
    let manifest = manifest(&cluster).await?;
    let nodes =
        manifest.nodes.iter().filter(|node| *target == "all" || *target == node.name).filter_map(client);
    let answers = join_all(nodes.map(async |node| node.submit(transaction.clone()).await)).await;
    let answer =
        answers.into_iter().min_by_key(Result::is_err).ok_or_else(|| failed(anyhow!("{target} is down")))?;
    Ok(HttpResponse::Ok().json(json!({ "hash": answer.map_err(failed)? })))
}

/// A small batch for each node, over a few keys. A node that is cut off just refuses more in time.
pub async fn load(cluster: Data<Cluster>) -> Answer {
    let transaction = |_| format!("load-{}={:016x}", fastrand::u8(..), fastrand::u64(..));
    let nodes: Vec<_> = manifest(&cluster).await?.honest().filter_map(client).collect();
    join_all(nodes.iter().map(|node| node.submit_batch(Batch::from_iter((0..LOAD_BATCH).map(transaction)))))
        .await;
    Ok(HttpResponse::Ok().json(json!({})))
}

pub async fn on_node(cluster: Data<Cluster>, path: Path<(String, String)>) -> Answer {
    let (manifest, (name, action)) = (manifest(&cluster).await?, path.into_inner());
    // From here on it is the cluster's own name, and not the caller's text.
    let (name, mut side) = (manifest.node(&name).map_err(failed)?.name.clone(), manifest.partition);
    let act = move || match &action[..] {
        "stop" => localnet(&cluster, &["stop", "--kill", &name]).map(Some),
        "start" => localnet(&cluster, &["start", &name]).map(Some),
        "partition" | "heal" => {
            side.retain(|other| *other != name);
            side.extend((action == "partition").then_some(name));
            cluster.partition(side).map(Some)
        }
        _ => Ok(None),
    };
    web::block(act).await?.map_err(failed)?.ok_or_else(|| ErrorNotFound("there is no such action"))?;
    Ok(HttpResponse::Ok().json(json!({})))
}

/// As a command of its own, so that a node is never this server's child.
fn localnet(cluster: &Cluster, words: &[&str]) -> anyhow::Result<()> {
    let output =
        Command::new(std::env::current_exe()?).args(words).arg("--dir").arg(cluster.dir()).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}
