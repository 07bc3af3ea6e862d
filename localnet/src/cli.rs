use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use crate::bench::BenchArgs;
use crate::chaos::ChaosArgs;
use crate::commands::byzantine::ByzantineArgs;
use crate::commands::clock::ClockArgs;
use crate::commands::lifecycle::{StartArgs, StopArgs};
use crate::commands::logs::LogsArgs;
use crate::commands::membership::{AddArgs, RemoveArgs};
use crate::commands::partition::PartitionArgs;
use crate::commands::sim::SimArgs;
use crate::commands::slow::SlowArgs;
use crate::commands::up::UpArgs;
use crate::export::ExportArgs;

/// A Sheaf cluster on this machine: one process for each node, on loopback.
#[derive(Parser)]
#[command(name = "localnet", version)]
#[command(after_help = "Example:\n  localnet up --detach\n  localnet stop node3 --kill\n  \
    localnet start node3\n  localnet verify\n  localnet down")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Create a cluster or resume one, and wait until every honest node has committed
    #[command(after_help = "Examples:\n  localnet up\n  \
        localnet up --detach --stakes 5,3,1,1 --set pipeline_depth=1\n  \
        localnet up --cosmos simd\n  \
        localnet up --regions world --slow node3=300ms\n  \
        localnet up --latency 50ms --jitter 5ms --loss 1% --byzantine node3=equivocate")]
    Up(UpArgs),
    /// Show each node's role, state and position
    #[command(after_help = "Example:\n  localnet status --json")]
    Status(ClusterArgs),
    /// Print what a node or its guardian has logged
    #[command(after_help = "Example:\n  localnet logs node0 --follow")]
    Logs(LogsArgs),
    /// Stop one node, or its guardian
    #[command(after_help = "Examples:\n  localnet stop node3 --kill\n  localnet stop node3-guardian")]
    Stop(StopArgs),
    /// Start a node or a guardian that is down, and wait until it answers
    #[command(after_help = "Examples:\n  localnet start node3\n  localnet start node3 --node-bin new/sheaf")]
    Start(StartArgs),
    /// Add a validator or an observer to the running cluster, or promote an observer
    #[command(after_help = "Examples:\n  localnet add --stake 2\n  \
        localnet add --observer --set retain_epochs=0\n  localnet add node5")]
    Add(AddArgs),
    /// Take a node out of the validator set, let it hand over its transactions, and stop it
    #[command(after_help = "Example:\n  localnet remove node0")]
    Remove(RemoveArgs),
    /// Drop every packet between some nodes and the rest, until `heal` or `down`
    #[command(after_help = "Example:\n  localnet partition node0,node1")]
    Partition(PartitionArgs),
    /// End a partition
    #[command(after_help = "Example:\n  localnet heal")]
    Heal(ClusterArgs),
    /// Delay all that a node sends to its peers, or stop doing so
    #[command(after_help = "Examples:\n  localnet slow node3 300ms\n  localnet slow node3 0ms")]
    Slow(SlowArgs),
    /// Restart a node with a faulty behaviour, or as an honest node again
    #[command(after_help = "Examples:\n  localnet byzantine node0 censor\n  localnet byzantine node0 none")]
    Byzantine(ByzantineArgs),
    /// Set the wall clock of a node, or of all, ahead or behind, or right again
    #[command(after_help = "Examples:\n  localnet clock node3 -10min\n  localnet clock --all +1day\n  \
        localnet clock --all 0")]
    Clock(ClockArgs),
    /// Stop every node and keep the data
    #[command(after_help = "Example:\n  localnet down")]
    Down(ClusterArgs),
    /// Stop every node and remove what `up` created
    #[command(after_help = "Example:\n  localnet reset --dir /var/tmp/sheaf")]
    Reset(ClusterArgs),
    /// Compare the honest nodes' logs, epochs and checkpoints, and exit with 1 if they diverge
    #[command(after_help = "Example:\n  localnet verify --json")]
    Verify(ClusterArgs),
    /// Measure throughput and latency, then check the logs
    #[command(after_help = "Examples:\n  localnet bench --rate 1000\n  \
        localnet bench --sweep --report bench.html\n  localnet bench --rate 5000 --pause node3@5s+1s\n  \
        localnet bench --rate 400 --regions world --slow node3=100ms\n  \
        localnet bench --rate max --target http://127.0.0.1:7100,http://127.0.0.1:7101")]
    Bench(BenchArgs),
    /// Kill, pause, partition and slow real nodes under load, spoil their clocks and files, and check every receipt
    #[command(after_help = "Example:\n  localnet chaos --seed 7 --duration 2m")]
    Chaos(ChaosArgs),
    /// Run the protocol on a virtual clock against an adversary, and exit with 1 on a violation
    #[command(after_help = "Examples:\n  localnet sim --nodes 7 --adversary mixed --runs 20\n  \
        localnet sim --adversary censor --set pipeline_depth=1 --json\n  \
        localnet sim --regions world --slow node3=300ms --bandwidth 125MB --tx-size 512 --cpu --warm-up 5s\n  \
        localnet sim --sweep --seed 173 --timeline")]
    Sim(SimArgs),
    /// Write fresh homes, and the files that deploy them on real hosts
    #[command(after_help = "Examples:\n  localnet export --format compose\n  \
        localnet export --format kubernetes --nodes 7 --image example.org/sheaf:1.0\n  \
        localnet export --format systemd --hosts a.example.org,b.example.org --set guardian=process")]
    Export(ExportArgs),
    /// Print a script that completes this command in a shell
    #[command(after_help = "Example:\n  source <(localnet completions bash)")]
    Completions { shell: clap_complete::Shell },
    /// Serve a cluster's dashboard. `up` runs this.
    #[command(hide = true)]
    Dashboard {
        #[arg(long)]
        dir: PathBuf,
    },
    /// Be a node. `up` and `start` run this.
    #[command(hide = true)]
    Run {
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
    },
    /// Be a node's guardian. `up` and `start` run this.
    #[command(hide = true, subcommand)]
    Guardian(GuardianCommand),
}

#[derive(Subcommand)]
pub enum GuardianCommand {
    Run {
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
    },
}

#[derive(Args)]
pub struct ClusterArgs {
    /// The cluster's directory
    #[arg(long, default_value = ".localnet")]
    pub dir: PathBuf,
    /// Print the result as one JSON value
    #[arg(long)]
    pub json: bool,
}
