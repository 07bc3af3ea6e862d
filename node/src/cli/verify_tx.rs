use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use sheaf_client::{Error, LightClient, Proof, ProofError, TxHash, Verified, Waypoint};

use super::{
    json_file,
    output::{Output, fields},
    remote::Remote,
};

/// Years of epochs of a small network, or days of the largest.
const MAX_PROOF_BYTES: u64 = 1 << 30;

const EXAMPLE: &str = "Example:
  sheaf verify-tx HASH --waypoint 0:5d44…bd41 --node http://127.0.0.1:7100 --out proof.json
  sheaf verify-tx HASH --waypoint 0:5d44…bd41 --file proof.json";

#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub struct VerifyTx {
    /// The transaction's SHA-256, as `sheaf tx` prints it
    hash: TxHash,
    /// All that is trusted, so take it from someone other than the node
    #[arg(long, value_name = "LOG_SIZE:HASH")]
    waypoint: Waypoint,
    #[command(flatten)]
    remote: Remote,
    /// Save the proof in a new file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Check a saved proof instead of asking a node
    #[arg(long, value_name = "FILE", conflicts_with_all = ["node", "out"])]
    file: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl VerifyTx {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let verified = match &self.file {
            Some(path) => {
                let proof: Proof = json_file::read(path, "proof", MAX_PROOF_BYTES)?;
                let verdict = proof.verify(&self.hash, self.waypoint);
                verdict.map_err(|cause| {
                    anyhow!("{} is no valid proof: {cause}; {}", path.display(), remedy(&cause))
                })?
            }
            None => self.ask_node().await?,
        };
        let text = fields(&[
            ("verified", verified.hash.to_string()),
            ("index", verified.index.to_string()),
            ("waypoint", verified.waypoint.to_string()),
        ]);
        output.report(self.json, &verified, &text)
    }

    async fn ask_node(&self) -> Result<Verified> {
        let node = self.remote.client()?;
        let absent = format!(
            "{} knows no transaction {}; check the hash, or if it may be pruned ask an archive",
            node.url(),
            self.hash
        );
        let mut light = LightClient::new(node, self.waypoint);
        let Some(path) = &self.out else {
            return light.verify(&self.hash).await.map_err(with_remedy)?.context(absent);
        };
        let (verified, proof) = light.prove(&self.hash).await.map_err(with_remedy)?.context(absent)?;
        json_file::create(path, &proof)?;
        Ok(verified)
    }
}

fn with_remedy(error: Error) -> anyhow::Error {
    match &error {
        Error::Unproved { cause, .. } => anyhow!("{error}; {}", remedy(cause)),
        _ => error.into(),
    }
}

fn remedy(cause: &ProofError) -> &'static str {
    match cause {
        ProofError::UnknownWaypoint(_) | ProofError::Stale => {
            "check that the waypoint is of this network, and ask a node that has caught up with it"
        }
        _ => "get the proof from another node",
    }
}
