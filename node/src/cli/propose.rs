//! What the commands that make a system transaction share: signing it, and sending or saving it.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use sheaf_client::{Charters, Client};
use sheaf_types::{Change, Order, SystemTransaction};

use super::{
    change::{ChangeFile, Signers},
    json_file,
    output::{Output, fields, note},
    remote::Remote,
};

#[derive(Args)]
pub struct Proposal {
    /// An operator.json to sign with; repeatable
    #[arg(long, value_name = "FILE", required_unless_present = "out")]
    pub operator_key: Vec<PathBuf>,
    /// Write the change to a new file, for `sheaf validator sign` and `submit`, instead of submitting it
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub remote: Remote,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// The options of a change that needs the operators of a quorum of stake.
#[derive(Args)]
pub struct Motion {
    /// End the epoch too, so that the change takes effect at once
    #[arg(long)]
    now: bool,
    #[command(flatten)]
    proposal: Proposal,
}

impl Proposal {
    pub async fn begin(&self) -> Result<Charters> {
        self.out.as_deref().map_or(Ok(()), json_file::ensure_absent)?;
        Ok(self.remote.client()?.charters().await?)
    }

    pub async fn finish(
        &self,
        transaction: SystemTransaction,
        charters: &Charters,
        output: &mut Output<'_>,
    ) -> Result<()> {
        let (mut change, signers) = (ChangeFile::new(transaction), Signers::of(charters));
        change.sign(&self.operator_key)?;
        let Some(path) = &self.out else {
            note(&change.describe(Some(&signers)));
            return submit(&change, &self.remote.client()?, self.json, output).await;
        };
        json_file::create(path, &change)?;
        signers.write_beside(path)?;
        output.report(self.json, &change, &change.describe(Some(&signers)))?;
        let path = path.display();
        note(&format!(
            "\nWrote {path}. Operators sign it with `sheaf validator sign {path} --operator-key FILE`,\n\
             and then anyone runs `sheaf validator submit {path}`."
        ));
        Ok(())
    }
}

impl Motion {
    pub fn node(&self) -> Result<Client> {
        self.proposal.remote.client()
    }

    pub async fn make(
        &self,
        change: impl FnOnce(&Charters) -> Result<Change>,
        output: &mut Output<'_>,
    ) -> Result<()> {
        let charters = self.proposal.begin().await?;
        let changes = [change(&charters)?].into_iter().chain(self.now.then_some(Change::EndEpoch));
        let order = Order::Motion(changes.collect());
        self.proposal
            .finish(
                SystemTransaction::new(charters.genesis, charters.next.motion_sequence, order),
                &charters,
                output,
            )
            .await
    }
}

pub async fn submit(change: &ChangeFile, node: &Client, json: bool, output: &mut Output<'_>) -> Result<()> {
    let scheduled = node.submit_system(&change.transaction).await?;
    let text = fields(&[
        ("committed in slot", scheduled.slot.to_string()),
        ("holds from epoch", scheduled.effective_epoch.to_string()),
    ]);
    output.report(json, &scheduled, &text)
}
