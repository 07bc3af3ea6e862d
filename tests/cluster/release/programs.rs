//! Programs that were written against the release, built against the current crates and run.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::compiler::against_current_crates;
use super::{released, released_cluster};
use crate::support::{Permit, Run, in_repository, scratch_dir, sheaf_path, until_signing};

/// The release's files whose documentation has examples of what it promised.
const DOCUMENTED: [&str; 4] = [
    "client/src/lib.rs",
    "client/src/batch.rs",
    "client/src/light.rs",
    "protocol/consensus/src/prefix/standalone.rs",
];

fn build(source: &Path, scratch: &Path) -> Command {
    let program = scratch.join("program");
    let mut rustc = against_current_crates("rustc", source);
    // Cargo would pass on where RocksDB's archive is.
    rustc.args(std::env::var("ROCKSDB_LIB_DIR").map(|folder| format!("-Lnative={folder}")));
    rustc.arg("-o").arg(&program).succeeds();
    Command::new(program)
}

#[test]
#[ignore = "needs the release: run `make compat`"]
fn the_bank_example_runs_its_embedded_cluster() {
    let scratch = scratch_dir();
    let mut bank = build(&released("source/node/examples/bank.rs"), scratch.path());
    let _permit = Permit::take::<1>();
    assert_eq!(bank.env("TMPDIR", scratch.path()).succeeds(), "alice has 71\nbob has 20\ncarol has 9\n");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn a_client_program_works_with_a_node_of_either_build() {
    let scratch = scratch_dir();
    let mut auditor = build(&in_repository("tests/fixtures/programs/auditor.rs"), scratch.path());
    let cluster = released_cluster(&[]);
    cluster.stop(1);
    cluster.start_on(1, &sheaf_path());
    let nodes = cluster.nodes();
    until_signing(&nodes[1]).await;
    let proved = auditor.args([nodes[0].url(), nodes[1].url()]).succeeds();
    assert_eq!(
        proved,
        "node0 proved entries 0 to 2\nnode1 proved entries 3 to 5\nthe witnesses committed entry 6\n"
    );
}

#[test]
#[ignore = "needs the release: run `make compat`"]
fn the_examples_in_the_documentation_pass() {
    let scratch = scratch_dir();
    for file in DOCUMENTED {
        let source = fs::read_to_string(released("source").join(file)).unwrap();
        let comments =
            source.lines().filter_map(|line| line.strip_prefix("//!").or(line.strip_prefix("///")));
        let page = scratch.path().join(file.replace('/', "-")).with_extension("md");
        fs::write(
            &page,
            comments.flat_map(|line| [line.strip_prefix(' ').unwrap_or(line), "\n"]).collect::<String>(),
        )
        .unwrap();
        let output = against_current_crates("rustdoc", &page).arg("--test").output().unwrap();
        let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success() && report.contains("ok. 1 passed"), "{file}:\n{report}");
    }
}
