use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};
use sheaf_client::{Change, Charters, Validator};
use sheaf_config::{GuardianMode, Home, read_validator};
use sheaf_types::Stake;

use super::{CommonArgs, Outcome, TOO_FEW, TOO_FEW_AFTER, ensure_few_faulty};
use crate::cluster::{Cluster, Goal, Misbehaviour, Node, Role, parse_apps, parse_setting};
use crate::governance::wait::Watch;
use crate::governance::{Government, Seats};
use crate::interrupt::Interrupt;
use crate::output;

const NO_GUARDIAN: &str = "a node with guardian=none can only observe; add it with --observer";

#[derive(Args)]
pub struct AddArgs {
    /// An observer or a removed node to make a validator [default: a new node]
    #[arg(conflicts_with_all = ["observer", "app", "set", "byzantine"])]
    node: Option<String>,
    /// Leave the new node outside the validator set
    #[arg(long)]
    observer: bool,
    /// The validator's stake [default: 1, or what the observer was added with]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    stake: Option<Stake>,
    /// The new node's own ABCI application, in a cluster of those
    #[arg(long, value_name = "abci:ADDRESS", value_parser = parse_apps)]
    app: Option<String>,
    /// A node setting for the new node alone; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_setting)]
    set: Vec<(String, String)>,
    #[arg(long, value_name = "BEHAVIOUR")]
    #[arg(help = format!("Make the new node misbehave [behaviours: {}]", Misbehaviour::names()))]
    byzantine: Option<Misbehaviour>,
    #[command(flatten)]
    common: CommonArgs,
}

pub async fn add(args: AddArgs) -> Result<()> {
    let mut interrupt = Interrupt::catch()?;
    let (cluster, timeout) = (Cluster::open(&args.common.cluster.dir)?, args.common.ready_timeout);
    let before = cluster.manifest()?;
    let known = args.node.as_deref().map(|name| before.node(name)).transpose()?;
    let government = Government::find(&before).await?;
    Seats::of(&government.charters.current).ensure_quorum(&before, TOO_FEW)?;
    let is_chain = before.created_with.cosmos.is_some();
    ensure!(
        !is_chain || args.stake.is_none(),
        "the chain's own staking module sets the stakes; leave --stake out"
    );
    let node = match known {
        Some(node) => node.clone(),
        None => cluster.enrol(args.stake.unwrap_or(1), args.app.as_deref(), &args.set, args.byzantine)?,
    };
    let started = async {
        let candidate =
            (!args.observer).then(|| candidate(&node, args.stake, &government, &cluster)).transpose()?;
        cluster.announce_new_peer()?;
        cluster.start(&node.services(), Goal::Answering, timeout, &mut interrupt).await.map(|()| candidate)
    };
    let candidate = started.await.inspect_err(|_| _ = known.is_none().then(|| cluster.discard(&node)))?;
    output::progress(format_args!("{} is running at {}", node.name, node.api));

    let (name, watch) = (&node.name, Watch { cluster: &cluster, node: &node, timeout });
    let joined = interrupt.guard(async {
        watch.caught_up(&government.gateway.client()?).await?;
        let Some(candidate) = candidate else { return Ok(None) };
        if is_chain { register(candidate, &cluster).await } else { promote(candidate, &watch).await }
    });
    let effective_epoch = joined.await.with_context(|| {
        format!("{name} is not fully added; finish with `localnet add {name}` or `localnet remove {name}`")
    })?;

    let manifest = cluster.manifest()?;
    let node = manifest.node(name)?;
    let text = match (args.observer, is_chain) {
        (true, _) => format!("{name} is an observer at {}", node.api),
        (false, false) => format!("{name} is a validator at {}", node.api),
        (false, true) => format!(
            "{name} is registered, at {}. It gets a lane once the chain gives it power: fund its key `validator`, and \
             run `tx staking create-validator` with --home {}",
            node.api,
            node.app_home().display()
        ),
    };
    output::report(args.common.cluster.json, &Outcome { node, effective_epoch }, text)
}

/// The node's entry in the set, if the set may have it.
fn candidate(
    node: &Node,
    stake: Option<Stake>,
    government: &Government,
    cluster: &Cluster,
) -> Result<Validator> {
    let (home, manifest, name) = (Home::new(&node.home), cluster.manifest()?, &node.name);
    ensure!(home.load_config()?.guardian != GuardianMode::None, NO_GUARDIAN);
    let listed = government.charters.next.validators.iter().find(|listed| listed.name == *name);
    let mut validator = listed.cloned().map_or_else(|| read_validator(&home.validator_path()), Ok)?;
    ensure!(
        listed.is_none() || stake.is_none_or(|stake| stake == validator.stake),
        "{name} is a validator already, with stake {}; change that with `sheaf validator set-stake`",
        validator.stake
    );
    validator.stake = stake.unwrap_or(validator.stake);
    ensure_few_faulty(&Seats::of(&government.charters.next).with(name, validator.stake), &manifest)?;
    Ok(validator)
}

/// On a Cosmos SDK chain the operators only register a validator's keys and address.
async fn register(validator: Validator, cluster: &Cluster) -> Result<Option<u64>> {
    let (manifest, validator) = (cluster.manifest()?, Validator { stake: 0, ..validator });
    let change = |charters: &Charters| {
        let is_registered = charters.next.registered().any(|known| known.name == validator.name);
        (!is_registered).then(|| Change::Add(Box::new(validator.clone())))
    };
    let epoch = Government::find(&manifest).await?.carry(change).await?;
    cluster.set_role(&validator.name, Role::Validator).map(|()| Some(epoch))
}

async fn promote(validator: Validator, watch: &Watch<'_>) -> Result<Option<u64>> {
    let (manifest, name, stake) = (watch.cluster.manifest()?, &validator.name, validator.stake);
    let government = Government::find(&manifest).await?;
    let (now, mut effective_epoch) = (government.charters.epoch, None);
    let is_listed = |charters: &Charters| charters.next.validators.iter().any(|listed| listed.name == *name);
    if !government.has_validator(name) || !is_listed(&government.charters) {
        Seats::of(&government.charters.next).with(name, stake).ensure_quorum(&manifest, TOO_FEW_AFTER)?;
        let change = |charters: &Charters| match charters.next.registered().any(|known| known.name == *name) {
            true => (!is_listed(charters)).then(|| Change::SetStake { name: name.clone(), stake }),
            false => Some(Change::Add(Box::new(validator.clone()))),
        };
        effective_epoch = Some(government.carry(change).await?);
    }
    watch.cluster.set_role(name, Role::Validator)?;
    let epoch = effective_epoch.unwrap_or(now);
    match manifest.misbehaviour(watch.node) {
        // None of its blocks need ever commit.
        Some(_) => watch.entered(epoch).await?,
        None => watch.signing(epoch).await?,
    }
    Ok(effective_epoch)
}
