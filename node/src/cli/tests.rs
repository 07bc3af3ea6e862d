pub(super) mod chain;
mod evidence;

use std::{fs, io, path::Path};

use anyhow::Result;
use clap::{CommandFactory, Parser};
use serde_json::Value;
use tempfile::tempdir;

use super::{
    Cli,
    output::{Output, OutputClosed, escape},
};

/// Runs a command line, in which `@` stands for `dir`, and returns its standard output.
pub(super) fn sheaf(dir: &Path, line: &str) -> Result<String> {
    let arguments = line.split(' ').map(|word| word.replace('@', &dir.to_string_lossy()));
    let cli = Cli::try_parse_from(["sheaf".to_owned()].into_iter().chain(arguments))?;
    let mut printed = Vec::new();
    cli.command.execute(&mut Output { writer: &mut printed, is_terminal: false })?;
    Ok(String::from_utf8(printed)?)
}

#[track_caller]
pub(super) fn assert_fails(dir: &Path, line: &str, expected: &str) {
    let message = format!("{:#}", sheaf(dir, line).unwrap_err());
    assert!(message.contains(expected), "expected {expected:?} in {message:?}");
}

#[test]
fn every_command_has_an_example() {
    Cli::command().debug_assert();
    let mut commands = vec![Cli::command()];
    while let Some(command) = commands.pop() {
        let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        assert!(help.contains("Example"), "{}", command.get_name());
        commands.extend(command.get_subcommands().cloned());
    }
}

#[test]
fn homes_and_a_genesis_made_by_the_commands_pass_their_checks() {
    let dir = tempdir().unwrap();
    let dir = dir.path();
    sheaf(dir, "init --home @/a --set api.workers=2").unwrap();
    sheaf(dir, "init --home @/b --p2p-listen 0.0.0.0:7001").unwrap();
    let build = "genesis build @/a/validator.json @/b/validator.json --set delta=1s --out @/a/genesis.json";
    let waypoint = sheaf(dir, build).unwrap().trim().to_owned();
    assert_eq!((&waypoint[..2], waypoint.len()), ("0:", 66));

    let json = |line: &str| serde_json::from_str::<Value>(&sheaf(dir, line).unwrap()).unwrap();
    let verified = json(&format!("genesis verify --home @/a --waypoint {waypoint} --json"));
    assert_eq!(verified["validators"], serde_json::json!(["a", "b"]));
    assert_eq!(verified["parameters"]["delta"], "1s");
    assert_eq!(json("config check --home @/a --json")["api"]["workers"], 2);
    assert_fails(dir, "genesis verify @/a/genesis.json --waypoint 0:00", "not 0:00");
}

#[test]
fn a_different_genesis_is_replaced_only_by_force() {
    let dir = tempdir().unwrap();
    let build = "genesis build @/a/validator.json --out @/genesis.json";
    sheaf(dir.path(), "init --home @/a").unwrap();
    let first = sheaf(dir.path(), build).unwrap();
    assert_eq!(sheaf(dir.path(), build).unwrap(), first);
    assert_fails(dir.path(), &format!("{build} --chain-id other"), "--force");
    assert_ne!(sheaf(dir.path(), &format!("{build} --chain-id other --force")).unwrap(), first);
}

#[test]
fn an_empty_or_oversized_transaction_is_refused_before_it_is_sent() {
    let dir = tempdir().unwrap();
    let node = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let line = format!("tx --file @/tx --node http://{}", node.local_addr().unwrap());
    for (length, expected) in [(0, "is empty"), ((1 << 20) + 1, "over the limit")] {
        fs::write(dir.path().join("tx"), vec![0; length]).unwrap();
        assert_fails(dir.path(), &line, expected);
    }
}

#[test]
fn a_value_is_exact_for_a_program_and_escaped_for_a_terminal() {
    let value = b"\x1b[2J\xff\n";
    for (is_terminal, expected) in [(false, &value[..]), (true, b"\\u{1b}[2J\\xff\\n\n")] {
        let mut printed = Vec::new();
        Output { writer: &mut printed, is_terminal }.user_bytes(value).unwrap();
        assert_eq!(printed, expected);
    }
    assert_eq!(escape("\"größe\" \u{202e}\\"), "\"größe\" \\u{202e}\\\\");
}

#[test]
fn a_closed_pipe_is_told_apart_from_other_errors() {
    let (reader, mut writer) = io::pipe().unwrap();
    drop(reader);
    let error = Output { writer: &mut writer, is_terminal: false }.line("lost").unwrap_err();
    assert!(error.is::<OutputClosed>());
}

#[test]
fn the_same_inputs_give_a_genesis_of_the_same_bytes() {
    let dir = tempdir().unwrap();
    sheaf(dir.path(), "init --home @/a").unwrap();
    let built = [("one", "delta=1s"), ("two", "delta=1000ms")].map(|(name, delta)| {
        sheaf(dir.path(), &format!("genesis build @/a/validator.json --set {delta} --out @/{name}")).unwrap();
        fs::read(dir.path().join(name)).unwrap()
    });
    assert_eq!(built[0], built[1]);
}

#[test]
fn a_change_is_shown_escaped_and_is_not_signed_if_edited_or_from_a_later_build() {
    let dir = tempdir().unwrap();
    let (dir, sign) = (dir.path(), "validator sign @/change.json --operator-key @/a/operator.json");
    let write = |change: &Value| fs::write(dir.join("change.json"), change.to_string()).unwrap();
    sheaf(dir, "init --home @/a").unwrap();
    let order = serde_json::json!({ "motion": [{ "remove": { "name": "b\u{1b}[2J" } }] });
    write(&serde_json::json!({
        "version": 1,
        "transaction": { "genesis": "00".repeat(32), "sequence": 0, "order": order, "approvals": [] },
    }));
    let shown = sheaf(dir, sign).unwrap();
    assert!(shown.contains("b\\u{1b}[2J") && shown.contains("signed by"), "{shown}");

    let mut change: Value =
        serde_json::from_str(&sheaf(dir, "validator show @/change.json --json").unwrap()).unwrap();
    change["transaction"]["sequence"] = 1.into();
    write(&change);
    assert_fails(dir, sign, "has changed since operator");
    change["version"] = 2.into();
    write(&change);
    assert_fails(dir, sign, "has version 2");
    assert_fails(dir, "validator show @/a/validator.json", "is not a change");
}
