use anyhow::{Context, Result, ensure};
use clap::Args;
use sheaf_client::{Change, Charters};

use super::{CommonArgs, Outcome, TOO_FEW, TOO_FEW_AFTER, ensure_few_faulty};
use crate::cluster::{Cluster, Manifest, Role};
use crate::governance::wait::Watch;
use crate::governance::{Government, Seats};
use crate::output;

#[derive(Args)]
pub struct RemoveArgs {
    /// The node's name, such as node0
    node: String,
    #[command(flatten)]
    common: CommonArgs,
}

pub async fn remove(args: RemoveArgs) -> Result<()> {
    let (cluster, name) = (Cluster::open(&args.common.cluster.dir)?, &args.node);
    let manifest = cluster.manifest()?;
    let watch = Watch { cluster: &cluster, node: manifest.node(name)?, timeout: args.common.ready_timeout };
    let mut effective_epoch = None;
    if !manifest.is_removed(name) {
        effective_epoch = demote(&manifest, &watch).await?;
        cluster.set_role(name, Role::Observer)?;
        if watch.node.pid.is_some() && manifest.misbehaviour(watch.node).is_none() {
            watch.drained().await.with_context(|| {
                format!("{name} is no validator, and still runs; to drop what it holds, stop it and remove it again")
            })?;
        }
        cluster.retire(name)?;
    }
    let manifest = cluster.manifest()?;
    let node = manifest.node(name)?;
    let text = format!("{name} is removed. Its data stays in {}.", node.home.display());
    output::report(args.common.cluster.json, &Outcome { node, effective_epoch }, text)
}

async fn demote(manifest: &Manifest, watch: &Watch<'_>) -> Result<Option<u64>> {
    let (government, name) = (Government::find(manifest).await?, &watch.node.name);
    let is_registered = |charters: &Charters| charters.next.registered().any(|known| known.name == *name);
    if !government.has_validator(name) && !is_registered(&government.charters) {
        return Ok(None);
    }
    let after = Seats::of(&government.charters.next).without(name);
    ensure!(!after.is_empty(), "{name} is the last validator; add another first, or run `localnet down`");
    Seats::of(&government.charters.current).ensure_quorum(manifest, TOO_FEW)?;
    after.ensure_quorum(manifest, TOO_FEW_AFTER)?;
    ensure_few_faulty(&after, manifest)?;

    let gateway = government.gateway;
    let change = |charters: &Charters| is_registered(charters).then(|| Change::Remove { name: name.clone() });
    let epoch = government.carry(change).await?;
    // Any of them may need the leaving node to hand it the end of the epoch.
    let validators = manifest.honest().filter(|node| node.role == Role::Validator || node == &gateway);
    for node in validators.filter(|node| node.pid.is_some() && manifest.are_joined(node, gateway)) {
        Watch { node, ..*watch }.entered(epoch).await?;
    }
    Ok(Some(epoch))
}
