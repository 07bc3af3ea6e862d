use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;

use crate::cluster::Cluster;

const POLL: Duration = Duration::from_millis(100);

#[derive(Args)]
pub struct LogsArgs {
    /// A node, its guardian or its application: node0, node0-guardian or node0-app
    node: String,
    /// Go on printing as the node writes, across restarts
    #[arg(long, short)]
    follow: bool,
    /// The cluster's directory
    #[arg(long, default_value = ".localnet")]
    dir: PathBuf,
}

pub fn run(args: LogsArgs) -> Result<()> {
    let path = Cluster::open(&args.dir)?.manifest()?.service(&args.node)?.log_path();
    let mut log = File::open(&path)
        .with_context(|| format!("cannot open {}; has {} ever been started?", path.display(), args.node))?;
    let mut stdout = io::stdout().lock();
    loop {
        io::copy(&mut log, &mut stdout)?;
        stdout.flush()?;
        if !args.follow || !path.exists() {
            return Ok(());
        }
        thread::sleep(POLL);
    }
}
