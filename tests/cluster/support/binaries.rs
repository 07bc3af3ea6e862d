//! Finds `sheaf` and `localnet`. Cargo tells a test only of its own package's binaries.

use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use sheaf_fixtures::skip_test;

use super::Run;

/// Set `SHEAF_BIN_DIR` to test binaries that are already built, such as a release.
static BIN_DIR: LazyLock<PathBuf> =
    LazyLock::new(|| env::var_os("SHEAF_BIN_DIR").map_or_else(build, PathBuf::from));

pub fn sheaf_path() -> PathBuf {
    BIN_DIR.join("sheaf")
}

pub fn localnet_path() -> PathBuf {
    BIN_DIR.join("localnet")
}

pub fn sheaf(args: &[&str]) -> Command {
    command(sheaf_path(), args)
}

pub fn localnet(args: &[&str]) -> Command {
    command(localnet_path(), args)
}

pub fn abci_kvstore(address: &str) -> Command {
    LazyLock::force(&BIN_DIR);
    command(profile_dir().join("examples/abci-kvstore"), &[address])
}

/// Finds a program that only some tests need, and skips the test if it is missing.
pub fn tool(name: &str) -> Option<Command> {
    let path = env::var_os("PATH").unwrap_or_default();
    let found = env::split_paths(&path).map(|dir| dir.join(name)).find(|path| path.is_file());
    if found.is_none() {
        skip_test(format!("{name} is not on PATH"));
    }
    found.map(Command::new)
}

fn command(program: PathBuf, args: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.args(args);
    command
}

/// Returns the cargo command that builds the workspace in the dev profile, beside this test.
pub fn build_workspace() -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    // With `--examples`, features resolve as in `cargo test --workspace`, so its artifacts are reused.
    cargo.args(["build", "--workspace", "--bins", "--examples", "--offline"]);
    cargo.arg("--target-dir").arg(profile_dir().parent().unwrap());
    // Some build scripts watch the variables that cargo set for this test, and would run again.
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(&name);
        }
    }
    cargo
}

fn build() -> PathBuf {
    let (mut cargo, profile_dir) = (build_workspace(), profile_dir());
    let profile = profile_dir.file_name().unwrap();
    if profile != "debug" {
        cargo.arg("--profile").arg(profile);
    }
    cargo.succeeds();
    profile_dir
}

fn profile_dir() -> PathBuf {
    env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned()
}
