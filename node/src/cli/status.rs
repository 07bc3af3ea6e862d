use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use clap::{Args, ValueEnum};
use sheaf_client::{Client, Error, ValidatorStatus};

use super::{
    output::{Output, fields, note},
    remote::Remote,
};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// A longer wait says once what it is waiting for.
const QUIET_WAIT: Duration = Duration::from_secs(10);

#[derive(Args)]
#[command(after_help = "Example:\n  sheaf status --node http://127.0.0.1:7100\n  sheaf status --wait ready")]
pub struct Status {
    /// First wait until the node is running and is in this state
    #[arg(long, value_name = "STATE")]
    wait: Option<State>,
    /// How long to wait
    #[arg(long, value_name = "DURATION", default_value = "10min", requires = "wait")]
    #[arg(value_parser = humantime::parse_duration)]
    timeout: Duration,
    #[command(flatten)]
    remote: Remote,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum State {
    /// Committing, and at most a few slots behind
    Ready,
    /// Ready, in the validator set, and signing
    Validator,
    /// Ready, and outside the validator set
    Observer,
}

impl Status {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let node = self.remote.client()?;
        if let Some(state) = self.wait {
            state.wait(&node, self.timeout).await?;
        }
        let status = node.status().await?;
        let mut rows = vec![
            ("node", status.name.clone()),
            ("role", status.role.clone()),
            ("version", status.version.clone().unwrap_or_else(|| "0.1.0".into())),
            ("chain", status.chain_id.clone()),
            ("epoch", status.epoch.to_string()),
            ("slot", status.slot.to_string()),
            ("network slot", status.network_slot.to_string()),
            ("log size", status.log_size.to_string()),
            ("syncing", if status.syncing { "yes" } else { "no" }.to_owned()),
            ("peers", status.peers.to_string()),
            ("mempool", format!("{} bytes", status.mempool_bytes)),
            ("ranking", status.ranking.join(" ")),
            ("identity key", status.identity_key.clone()),
            ("waypoint", status.waypoint.clone()),
        ];
        rows.extend(status.deferrals.iter().map(|deferral| ("deferred", deferral.to_string())));
        rows.extend(status.not_signing.clone().map(|reason| ("not signing", reason)));
        rows.extend(status.failover.clone().map(|seat| ("failover", seat)));
        rows.extend(versions(&node.validator_statuses().await?).map(|versions| ("validators run", versions)));
        rows.extend(
            status
                .problem
                .iter()
                .map(|problem| ("problem", format!("{}: {}", problem.code, problem.message))),
        );
        output.report(self.json, &status, &fields(&rows))?;
        // A wait has said what it wants of the node, and that holds.
        match status.problem.filter(|_| self.wait.is_none()) {
            Some(problem) => bail!("the node has a problem ({}): {}", problem.code, problem.message),
            None => Ok(()),
        }
    }
}

/// Lists the connected validators by the version that each runs. A node of the first release knows of none.
fn versions(validators: &[ValidatorStatus]) -> Option<String> {
    let mut by_version: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for validator in validators.iter().filter(|validator| validator.connected) {
        by_version
            .entry(validator.version.as_deref().unwrap_or("unknown"))
            .or_default()
            .push(&validator.name);
    }
    let groups: Vec<_> =
        by_version.iter().map(|(version, names)| format!("{version} ({})", names.join(" "))).collect();
    (!groups.is_empty()).then(|| groups.join(", "))
}

impl State {
    async fn wait(self, node: &Client, timeout: Duration) -> Result<()> {
        let (began, mut has_spoken) = (Instant::now(), false);
        loop {
            let obstacle = match self.obstacle(node).await {
                Ok(None) => return Ok(()),
                Ok(Some(obstacle)) => obstacle,
                Err(away @ (Error::Unreachable { .. } | Error::NoAnswer { .. })) => away.to_string(),
                Err(Error::Api(starting)) if starting.status == 503 => starting.message,
                Err(error) => return Err(error.into()),
            };
            ensure!(began.elapsed() < timeout, "gave up waiting after {timeout:?}: {obstacle}");
            if !has_spoken && began.elapsed() > QUIET_WAIT {
                note(&format!("Still waiting: {obstacle}"));
                has_spoken = true;
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    /// Why the node is not in this state.
    async fn obstacle(self, node: &Client) -> Result<Option<String>, Error> {
        let (is_ready, status) = (node.ready().await?, node.status().await?);
        Ok(match (self, status.role == "validator", status.not_signing) {
            (Self::Observer, true, _) => Some("it is a validator".into()),
            (Self::Validator, false, _) => Some("it is an observer".into()),
            (Self::Validator, true, Some(reason)) => Some(format!("it is not signing: {reason}")),
            _ if is_ready => None,
            // A validator that is caught up serves its clients, whether or not it signs.
            _ if let Some(problem) = status.problem => {
                (problem.code != "not_signing").then_some(problem.message)
            }
            _ if status.syncing => Some(format!("it is at slot {} of {}", status.slot, status.network_slot)),
            _ => Some(format!("it is not committing, and has {} peers; read its log", status.peers)),
        })
    }
}
