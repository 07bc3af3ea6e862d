//! Holds this checkout to what the release made and promised, with the release's own binaries and source.
//!
//! `make compat` builds the release and runs these tests, which are otherwise ignored. Every network here is
//! founded by the release, so it has the genesis that real ones have.

mod commands;
mod compiler;
mod contents;
mod guardians;
mod homes;
mod names;
mod programs;
mod proofs;
mod routes;
mod snapshots;
mod surface;
mod upgrade;

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use crate::support::{Cluster, Run};

/// Returns a path in the folder that `scripts/compat-release` prints: `sheaf`, `localnet` or `source/…`.
fn released(path: &str) -> PathBuf {
    let folder = std::env::var_os("SHEAF_RELEASE_DIR");
    PathBuf::from(folder.expect("SHEAF_RELEASE_DIR is not set; run `make compat`")).join(path)
}

fn released_sheaf(args: &[&str]) -> Command {
    let mut command = Command::new(released("sheaf"));
    command.args(args);
    command
}

/// Starts four released nodes with the released `localnet`. The current one manages them from then on.
fn released_cluster(settings: &[&str]) -> Cluster {
    let (cluster, mut up) = (Cluster::planned(), Command::new(released("localnet")));
    up.args(["up", "--detach", "--dir"]).arg(cluster.dir()).arg("--node-bin").arg(released("sheaf"));
    up.args(settings.iter().flat_map(|setting| ["--set", setting])).succeeds();
    cluster
}

/// Asserts that a report has every field of the release's, with the same value. It may have more.
#[track_caller]
fn assert_reports_the_same(current: &Value, released: &Value) {
    assert!(
        includes(current, released),
        "the release reports\n{released}\nand this build reports\n{current}"
    );
}

fn includes(current: &Value, released: &Value) -> bool {
    match (current, released) {
        (Value::Object(current), Value::Object(released)) => {
            released.iter().all(|(name, value)| current.get(name).is_some_and(|own| includes(own, value)))
        }
        (Value::Array(current), Value::Array(released)) => {
            current.len() == released.len()
                && current.iter().zip(released).all(|(own, value)| includes(own, value))
        }
        _ => current == released,
    }
}
