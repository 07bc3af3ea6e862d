use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde::{Deserialize, Serialize};
use sheaf_client::Evidence as Report;
use sheaf_config::read_genesis;
use sheaf_types::Genesis;

use super::{output::Output, remote::Remote};

#[derive(Args)]
#[command(after_help = "Example:\n  sheaf evidence --genesis genesis.json --node http://127.0.0.1:7100")]
pub struct Evidence {
    /// The network's genesis. It is all that is trusted
    #[arg(long, value_name = "FILE", default_value = "genesis.json")]
    genesis: PathBuf,
    /// Check a saved answer of /v1/evidence instead of asking a node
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
}

impl Evidence {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let genesis = read_genesis(&self.genesis)?;
        let reports = match &self.file {
            Some(path) => {
                read(path).with_context(|| format!("cannot read evidence from {}", path.display()))?
            }
            None => Reports { evidence: self.remote.client()?.evidence().await? },
        };
        let lines = verify(&reports.evidence, &genesis)?;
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

fn verify(reports: &[Report], genesis: &Genesis) -> Result<Vec<String>> {
    let committee = genesis.committee()?;
    let check = |report: &Report| {
        let proof = sheaf_types::Evidence::deserialize(&report.proof)?;
        proof.verify(&committee)?;
        let name = &genesis.validators[proof.validator().as_usize()].name;
        let (kind, slot) = (proof.kind(), proof.slot().0);
        ensure!(
            (&report.validator, &report.kind[..], report.slot) == (name, kind, slot),
            "it proves something else"
        );
        Ok(format!("{name} signed two versions of a {kind} in slot {slot}: verified"))
    };
    let numbered = (1..).zip(reports);
    numbered
        .map(|(number, report)| {
            check(report).with_context(|| format!("item {number} is no proof under this genesis"))
        })
        .collect()
}
