//! Every name that a released library exported, promised or not, still resolves at its old path.

use std::fs;
use std::path::Path;

use super::compiler::against_current_crates;
use super::released;
use crate::support::{Run, scratch_dir};

/// Lists the paths that a module exports, with those of its public modules. The source is formatted, so a
/// module's own items are the lines that begin with `pub `.
fn exports(module: &str, file: &Path) -> Vec<String> {
    let source = fs::read_to_string(file).unwrap();
    let mut paths = Vec::new();
    for item in source.split("\npub ").skip(1) {
        if let Some(tree) = item.strip_prefix("use ") {
            let leaves = tree.split_once(';').unwrap().0.split(',').filter_map(|leaf| words(leaf).last());
            paths.extend(leaves.map(|name| format!("{module}::{name}")));
            continue;
        }
        let keywords = ["async", "const", "enum", "fn", "mod", "static", "struct", "trait", "type"];
        let name = words(item).find(|word| !keywords.contains(word)).unwrap();
        paths.push(format!("{module}::{name}"));
        if item.starts_with("mod ") {
            let folder = file.with_file_name(name);
            let inner = if folder.is_dir() { folder.join("mod.rs") } else { folder.with_extension("rs") };
            paths.extend(exports(&format!("{module}::{name}"), &inner));
        }
    }
    paths
}

fn words(code: &str) -> impl Iterator<Item = &str> {
    code.split(|letter: char| !letter.is_alphanumeric() && letter != '_').filter(|word| !word.is_empty())
}

#[test]
#[ignore = "needs the release: run `make compat`"]
fn every_exported_name_resolves_at_its_old_path() {
    let workspace = fs::read_to_string(released("source/Cargo.toml")).unwrap();
    let members = workspace.split_once("members = [").unwrap().1.split_once(']').unwrap().0;
    let mut paths = Vec::new();
    for folder in members.split('"').skip(1).step_by(2) {
        let root = released("source").join(folder).join("src/lib.rs");
        if root.exists() {
            paths.extend(exports(&format!("sheaf_{}", folder.rsplit('/').next().unwrap()), &root));
        }
    }
    // One of each form shows that the source was understood.
    for known in [
        "sheaf_types::Curves",
        "sheaf_abci::proto",
        "sheaf_abci::P2P_PROTOCOL",
        "sheaf_storage::snapshot::export",
    ] {
        assert!(paths.iter().any(|path| path == known), "{known} is not in {paths:?}");
    }

    let scratch = scratch_dir();
    let source = scratch.path().join("names.rs");
    fs::write(&source, paths.iter().map(|path| format!("use {path} as _;\n")).collect::<String>()).unwrap();
    let mut rustc = against_current_crates("rustc", &source);
    rustc
        .args(["--crate-type=lib", "--emit=metadata", "--allow=warnings", "--out-dir"])
        .arg(scratch.path())
        .succeeds();
}
