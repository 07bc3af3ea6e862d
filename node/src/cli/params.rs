use anyhow::Result;
use clap::Subcommand;
use sheaf_config::Override;
use sheaf_types::{Change, Parameters};

use super::{
    output::{Output, note},
    propose::Motion,
};

const EXAMPLE: &str = "Example:\n  sheaf params set block_ids=double delta=100ms --out change.json";

#[derive(Subcommand)]
#[command(after_help = EXAMPLE)]
pub enum ParamsCommand {
    /// Change protocol parameters from the next epoch on; needs the operators of a quorum of stake
    #[command(after_help = EXAMPLE)]
    Set {
        /// The parameters to change; the others stay as they are
        #[arg(value_name = "KEY=VALUE", required = true)]
        settings: Vec<Override>,
        #[command(flatten)]
        motion: Motion,
    },
}

impl ParamsCommand {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let Self::Set { settings, motion } = self;
        motion.make(|charters| changed(charters.next.parameters.clone(), &settings), output).await
    }
}

fn changed(mut parameters: Parameters, settings: &[Override]) -> Result<Change> {
    for setting in settings {
        setting.apply_to_parameters(&mut parameters)?;
    }
    parameters.validate()?;
    if let Some(feature) = parameters.unknown_feature() {
        note(&format!(
            "warning: this build does not know the feature {feature:?}. Nodes that run it will stop when \
             the change takes effect, until they are upgraded."
        ));
    }
    Ok(Change::SetParameters(parameters))
}
