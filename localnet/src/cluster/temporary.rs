//! A cluster that lasts for one run of `bench` or `chaos`.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use tempfile::TempDir;

use super::{Blueprint, Cluster, ClusterOptions};
use crate::output;

#[derive(Args)]
pub struct TemporaryClusterArgs {
    #[command(flatten)]
    pub options: ClusterOptions,
    /// Where to put the temporary cluster. The nodes write and sync to its disk
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// Print the result as one JSON value
    #[arg(long)]
    pub json: bool,
}

impl TemporaryClusterArgs {
    /// Creates the cluster in a new directory under `--dir`. The system's temporary directory would not do, as it
    /// is often in memory, where a sync costs nothing.
    pub fn create(&self, prefix: &str, blueprint: Blueprint) -> Result<(TempDir, Cluster)> {
        self.options.faults.delays.slow_among(blueprint.stakes.len())?;
        let scratch = fs::create_dir_all(&self.dir)
            .and_then(|()| tempfile::Builder::new().prefix(prefix).tempdir_in(&self.dir))
            .with_context(|| {
                format!("cannot make a directory in {}; choose another with --dir", self.dir.display())
            })?;
        output::progress(format_args!("Starting a cluster of {}", blueprint.stakes.len()));
        let cluster = Cluster::create(scratch.path(), blueprint)?;
        if let Some(program) = self.options.node_bin()? {
            cluster.set_node_bin(program)?;
        }
        cluster.manifest()?.faults_in_words().into_iter().for_each(output::progress);
        Ok((scratch, cluster))
    }
}
