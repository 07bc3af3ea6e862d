use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde::{Deserialize, Serialize};
use sheaf_client::{Client, Evidence as Report};
use sheaf_config::read_genesis;
use sheaf_types::{CachedVerifier, CertifiedCheckpoint, Committee};

use super::{output::Output, remote::Remote};

#[derive(Args)]
#[command(after_help = "Example:\n  sheaf evidence --genesis genesis.json --node http://127.0.0.1:7100")]
pub struct Evidence {
    /// The network's genesis. It is all that is trusted
    #[arg(long, value_name = "FILE", default_value = "genesis.json")]
    genesis: PathBuf,
    /// Check what --json printed earlier instead of asking a node
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize, Deserialize)]
struct Reports {
    evidence: Vec<Report>,
    /// What ended each epoch before the newest report's. They lead from the genesis to the keys of the accused.
    #[serde(default)]
    epochs: Vec<CertifiedCheckpoint>,
}

impl Evidence {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let first = read_genesis(&self.genesis)?.committee()?;
        let reports = match &self.file {
            Some(path) => {
                read(path).with_context(|| format!("cannot read evidence from {}", path.display()))?
            }
            None => fetch(&self.remote.client()?, first.clone()).await?,
        };
        let lines = verify(&reports, first)?;
        let text = if lines.is_empty() {
            "There is no evidence against anyone.".to_owned()
        } else {
            lines.join("\n")
        };
        output.report(self.json, &reports, &text)
    }
}

fn read(path: &Path) -> Result<Reports> {
    Ok(serde_json::from_slice(&std::fs::read(path)?)?)
}

/// Each link is verified as it comes, so that a node cannot keep this going.
async fn fetch(node: &Client, mut committee: Committee) -> Result<Reports> {
    let (evidence, mut epochs) = (node.evidence().await?, Vec::new());
    let newest = evidence.iter().map(|report| report.epoch).max().unwrap_or(0);
    while committee.epoch().0 < newest {
        let from = committee.epoch().0;
        let links = node.epoch_proof(from).await?.checkpoints.into_iter();
        for link in links.filter(|link| (from..newest).contains(&link.checkpoint.epoch.0)) {
            committee = committee.next(&link, &CachedVerifier::default()).context(BROKEN_EPOCHS)?;
            epochs.push(link);
        }
        ensure!(committee.epoch().0 > from, "{} proves no epoch after {from}; ask another node", node.url());
    }
    Ok(Reports { evidence, epochs })
}

const BROKEN_EPOCHS: &str = "the epochs do not follow from this genesis";

fn verify(reports: &Reports, mut committee: Committee) -> Result<Vec<String>> {
    let mut numbered: Vec<_> = (1..).zip(&reports.evidence).collect();
    numbered.sort_by_key(|(_, report)| report.epoch);
    let (mut links, mut lines) = (reports.epochs.iter(), Vec::new());
    for (number, report) in numbered {
        while committee.epoch().0 < report.epoch {
            let link = links.next().with_context(|| {
                format!("item {number} lacks the epochs before its own; save it with `sheaf evidence --json`")
            })?;
            committee = committee.next(link, &CachedVerifier::default()).context(BROKEN_EPOCHS)?;
        }
        let line = check(report, &committee);
        lines.push(line.with_context(|| format!("item {number} is no proof under this genesis"))?);
    }
    Ok(lines)
}

fn check(report: &Report, committee: &Committee) -> Result<String> {
    let proof = sheaf_types::Evidence::deserialize(&report.proof)?;
    proof.verify(committee)?;
    let (name, kind, slot) = (committee.name(proof.validator()), proof.kind(), proof.slot().0);
    ensure!(
        (&report.validator[..], &report.kind[..], report.slot) == (name, kind, slot),
        "it proves something else"
    );
    Ok(format!("{name} signed two versions of a {kind} in slot {slot}: verified"))
}
