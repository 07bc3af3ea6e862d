//! The release's commands and flags, read from the help of both builds.

use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

use super::released;
use crate::support::{Run, localnet_path, sheaf_path};

/// What a command's help says that it takes.
#[derive(Default)]
struct Help {
    subcommands: Vec<String>,
    /// Each flag, argument and listed value, such as `--json`, `--node VALUE` or `--wait ready`.
    accepted: BTreeSet<String>,
    /// The flags and arguments that it cannot do without.
    required: BTreeSet<String>,
}

impl Help {
    fn of(program: &Path, command: &[String]) -> Self {
        let text = Command::new(program).args(command).arg("-h").succeeds();
        let mut help = Self::default();
        for section in text.split("\n\n") {
            let (title, body) = section.split_once(':').unwrap_or_default();
            match title {
                "Usage" => help.read_usage(body.lines().next().unwrap()),
                "Commands" => {
                    let names = body.lines().filter_map(|line| line.split_whitespace().next());
                    help.subcommands = names.filter(|name| *name != "help").map(str::to_owned).collect();
                }
                _ if title.starts_with("Example") => {}
                _ => help.read_items(section),
            }
        }
        help
    }

    fn read_usage(&mut self, usage: &str) {
        let (mut words, mut arguments) = (usage.split_whitespace(), 0);
        while let Some(word) = words.next() {
            if word.starts_with("--") {
                self.required.insert(word.to_owned());
                words.next();
            } else if word.starts_with('<') {
                arguments += 1;
                self.required.insert(format!("argument {arguments}"));
            }
        }
    }

    fn read_items(&mut self, section: &str) {
        let mut arguments = 0;
        for line in section.lines().filter(|line| line.starts_with("  ")).map(str::trim) {
            let (item, description) = line.split_once("  ").unwrap_or((line, ""));
            let names: Vec<_> = if item.starts_with('-') {
                let flags = item.split([' ', ',']).filter(|word| word.starts_with('-'));
                flags.map(str::to_owned).collect()
            } else if item.starts_with(['<', '[']) {
                arguments += 1;
                vec![format!("argument {arguments}")]
            } else {
                continue;
            };
            let listed =
                description.split_once("[possible values: ").map(|(_, rest)| rest.split(']').next().unwrap());
            for name in names {
                self.accepted.extend(
                    listed.iter().flat_map(|list| list.split(", ")).map(|value| format!("{name} {value}")),
                );
                self.accepted.insert(if item.contains(" <") { format!("{name} VALUE") } else { name });
            }
        }
    }
}

/// Lists what a script that was written for the release's `command`, or one below it, could no longer do.
fn breaks(old: &Path, new: &Path, command: &[String]) -> Vec<String> {
    let (released, current) = (Help::of(old, command), Help::of(new, command));
    let line = format!("{} {}", new.file_name().unwrap().display(), command.join(" "));
    assert!(released.accepted.contains("--help"), "the help of `{line}` was not understood");
    let lost = released.accepted.difference(&current.accepted).map(|item| format!("`{line}` lost {item}"));
    let gained =
        current.required.difference(&released.required).map(|item| format!("`{line}` now needs {item}"));
    let mut found: Vec<_> = lost.chain(gained).collect();
    for subcommand in released.subcommands {
        if current.subcommands.contains(&subcommand) {
            found.extend(breaks(old, new, &[command, &[subcommand]].concat()));
        } else {
            found.push(format!("`{line}` lost the command {subcommand}"));
        }
    }
    found
}

#[test]
#[ignore = "needs the release: run `make compat`"]
fn every_command_flag_and_listed_value_remains_and_nothing_new_is_required() {
    for (old, new) in [(released("sheaf"), sheaf_path()), (released("localnet"), localnet_path())] {
        assert!(!Help::of(&old, &[]).subcommands.is_empty());
        assert_eq!(breaks(&old, &new, &[]), [""; 0]);
    }
}
