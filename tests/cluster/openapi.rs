//! The OpenAPI document, put to work by programs from elsewhere.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use sheaf_client::{Client, TxHash};

use crate::by_hand::ByHand;
use crate::support::{Background, Run, commit, eventually, in_repository, tool, until};

const TOKEN: &str = "a-token-for-these-tests";

/// Starts a network of one that asks for a token. Returns its waypoint too.
async fn start(network: &ByHand) -> (Client, Background, String) {
    let node = network.init("solo", &["--set", "api.token_file=token"]).with_token(TOKEN).unwrap();
    fs::write(network.path("solo/token"), TOKEN).unwrap();
    let (waypoint, process) = (network.found(&["solo"]), network.run("solo"));
    until("the node", async || node.ready().await.unwrap_or(false)).await;
    (node, process, waypoint.trim().to_owned())
}

#[tokio::test(flavor = "multi_thread")]
async fn schemathesis_finds_nothing() {
    let Some(mut schemathesis) = tool("schemathesis") else { return };
    let network = ByHand::new();
    let (node, process, _) = start(&network).await;
    commit(&node, "colour=green").await;
    eventually("a checkpoint", async || node.latest_checkpoint().await.unwrap()).await;

    schemathesis.arg("--config-file").arg(in_repository("tests/openapi/schemathesis.toml"));
    schemathesis.args(["run", &format!("{}/openapi.json", node.url())]);
    schemathesis.args(["--header", &format!("Authorization: Bearer {TOKEN}")]);
    schemathesis.env("SCHEMATHESIS_HOOKS", in_repository("tests/openapi/schemathesis_hooks.py"));
    schemathesis.env("PYTHONDONTWRITEBYTECODE", "1");
    let output = schemathesis.current_dir(network.path("")).env("NO_PROXY", "*").output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && report.contains("Tested: 7"), "{report}");
    assert!(!process.output().contains("ERROR") && node.ready().await.unwrap(), "{}", process.output());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_generated_python_client_sends_follows_and_fetches_a_proof_that_verifies() {
    let Some(mut generator) = tool("openapi-python-client") else { return };
    let Some(mut curl) = tool("curl") else { return };
    let network = ByHand::new();
    let (node, _process, waypoint) = start(&network).await;
    curl.args([
        "--fail",
        "--noproxy",
        "*",
        "--oauth2-bearer",
        TOKEN,
        &format!("{}/openapi.json", node.url()),
    ]);
    let document = curl.succeeds();
    assert!(document.contains(r#""format":"uint64""#) && !document.contains("u-int"));
    fs::write(network.path("openapi.json"), document).unwrap();

    // The generated code needs what the generator's own environment has.
    let python = PathBuf::from(generator.get_program()).canonicalize().unwrap().with_file_name("python");
    generator.args(["generate", "--path", "openapi.json", "--meta", "none", "--fail-on-warning"]);
    generator.args(["--output-path", "sheaf_client"]).current_dir(network.path("")).succeeds();
    let mut script = Command::new(python);
    script.arg(in_repository("tests/openapi/use_generated_client.py")).args([node.url(), TOKEN]);
    fs::write(network.path("proof.json"), script.env("PYTHONPATH", network.path("")).succeeds()).unwrap();

    let hash = TxHash::of(b"three=\xff").to_string();
    let verified =
        network.sheaf(&["verify-tx", &hash, "--waypoint", &waypoint, "--file", "proof.json"]).json();
    assert_eq!(verified["index"], 2);
}
