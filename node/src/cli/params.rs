use anyhow::{Result, ensure};
use clap::Subcommand;
use sheaf_client::{Charters, ValidatorStatus};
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
        /// Switch a feature on even if too little of the stake can run it
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        motion: Motion,
    },
}

impl ParamsCommand {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let Self::Set { settings, force, motion } = self;
        let validators = motion.node()?.validator_statuses().await?;
        let change = |charters: &Charters| {
            let parameters = changed(charters.next.parameters.clone(), &settings)?;
            let mut added = parameters
                .features
                .iter()
                .filter(|name| Parameters::as_comet_setting(name).is_none())
                .filter(|name| !charters.current.parameters.features.contains(name));
            added.try_for_each(|feature| {
                check_support(feature, &validators, force)
                    .map(|warning| warning.iter().for_each(|text| note(text)))
            })?;
            Ok(Change::SetParameters(parameters))
        };
        motion.make(change, output).await
    }
}

fn changed(mut parameters: Parameters, settings: &[Override]) -> Result<Parameters> {
    for setting in settings {
        setting.apply_to_parameters(&mut parameters)?;
    }
    parameters.validate()?;
    Ok(parameters)
}

/// Refuses a feature that would stop the network. Returns a warning if it would stop any validator.
fn check_support(feature: &str, validators: &[ValidatorStatus], force: bool) -> Result<Option<String>> {
    let can_run = |validator: &&ValidatorStatus| {
        validator.connected && validator.features.iter().any(|name| name == feature)
    };
    let (able, unable): (Vec<_>, Vec<_>) = validators.iter().partition(can_run);
    let stake =
        |validators: &[&ValidatorStatus]| validators.iter().map(|each| u128::from(each.stake)).sum::<u128>();
    let (able, quorum) = (stake(&able), 2 * (stake(&able) + stake(&unable)) / 3 + 1);
    let describe = |validator: &&ValidatorStatus| match (&validator.version, validator.connected) {
        (Some(version), true) => format!("{} (version {version})", validator.name),
        _ => format!("{} (not known to the node)", validator.name),
    };
    let unable = unable.iter().map(describe).collect::<Vec<_>>().join(", ");
    ensure!(
        able >= quorum || force,
        "validators with {able} stake can run the feature {feature:?}, and a quorum is {quorum}, so the network would \
         stop. Check the name, and upgrade these and their guardians: {unable}. --force goes ahead all the same"
    );
    let warning =
        format!("warning: these will stop when {feature:?} takes effect, until they are upgraded: {unable}");
    Ok((!unable.is_empty()).then_some(warning))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_feature_needs_a_quorum_of_stake_that_is_connected_and_can_run_it() {
        let check = |members: &[(u64, bool, &str)], force| {
            let status = |(stake, connected, feature): &(_, _, _)| json!({ "name": format!("v{stake}"), "stake": stake, "connected": connected, "version": "1", "features": [feature] });
            let validators: Vec<ValidatorStatus> =
                serde_json::from_value(members.iter().map(status).collect()).unwrap();
            check_support("x", &validators, force).map_err(|error| error.to_string())
        };
        assert_eq!(check(&[(1, true, "x")], false), Ok(None));
        assert!(check(&[(7, true, "x"), (3, true, "y")], false).unwrap().unwrap().contains("v3"));
        for short in [[(6, true, "x"), (3, true, "y")], [(6, true, "x"), (3, false, "x")]] {
            assert!(
                check(&short, false)
                    .unwrap_err()
                    .contains("6 stake can run the feature \"x\", and a quorum is 7")
            );
            assert!(check(&short, true).unwrap().is_some());
        }
    }
}
