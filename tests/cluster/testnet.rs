//! Follows docs/testnet.md, on five hosts that share nothing but a network.

mod hosts;

use std::collections::HashMap;
use std::fs;
use std::path::Path;

use sheaf_fixtures::skip_test;
use sysinfo::Signal;

use self::hosts::Hosts;
use crate::support::{Background, Permit, Run, scratch_dir};

const PAGE: &str = include_str!("../../docs/testnet.md");
const NAMES: [&str; 5] = ["alice", "bob", "carol", "dave", "erin"];
/// Dave's name has only an IPv6 address.
const DNS: &str = "127.0.0.1 localhost
192.0.2.1 alice.example.org
2001:db8::4 dave.example.org
192.0.2.5 erin.example.org
";

/// `HOST$ COMMAND` in a `console` block, and the lines of its output that the page shows.
struct Step {
    host: &'static str,
    command: &'static str,
    shown: Vec<&'static str>,
}

fn steps() -> Vec<Step> {
    let blocks = PAGE.split("```console\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let mut steps: Vec<Step> = Vec::new();
    for line in blocks.flat_map(str::lines).filter(|line| !line.is_empty()) {
        match line.split_once("$ ") {
            Some((host, command)) => steps.push(Step { host, command, shown: Vec::new() }),
            None => steps.last_mut().unwrap().shown.push(line),
        }
    }
    steps
}

struct Reader<'a> {
    /// Before the hosts, so that they stop first.
    jobs: HashMap<&'static str, Background>,
    hosts: Hosts,
    logs: &'a Path,
    /// What each word that the page shortens with `…` stands for in this run.
    shortened: HashMap<&'static str, String>,
}

impl Reader<'_> {
    async fn follow(&mut self, Step { host, command, shown }: Step) {
        let in_full = |word| self.shortened.get(word).map_or(word, String::as_str);
        let line = command.split(' ').map(in_full).collect::<Vec<_>>().join(" ");
        eprintln!("{host}$ {line}");
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["scp", from, to] => self.send(host, from, to),
            ["kill", "%1"] => {
                let mut job = self.jobs.remove(host).unwrap();
                job.signal(Signal::Term);
                assert_eq!(job.exit().await.code(), Some(0));
            }
            [.., "&"] => {
                let mut command = self.hosts.command(host, line.trim_end_matches('&'));
                let log = self.logs.join(host).with_extension("log");
                assert!(!log.exists(), "{host} needed a restart");
                self.jobs.insert(host, Background::spawn(&mut command, &log));
            }
            _ => {
                let output = self.hosts.command(host, &format!("timeout 90 {line}")).succeeds();
                shown.into_iter().for_each(|shown| self.find(shown, &output));
            }
        }
    }

    fn send(&self, host: &str, from: &str, to: &str) {
        let (recipient, path) = to.split_once(':').unwrap();
        let text = fs::read_to_string(self.hosts.dir_of(host).join(from)).unwrap();
        assert!(!text.contains("seed"), "{from} holds a secret");
        fs::write(self.hosts.dir_of(recipient).join(path), text).unwrap();
    }

    /// A shortened word matches anything the first time, and then only that again.
    fn find(&mut self, shown: &'static str, output: &str) {
        let fits = |(shown, word): (&str, &str)| match self.shortened.get(shown) {
            Some(known) => known == word,
            None => shown.contains('…') || shown == word,
        };
        let is_it = |line: &&str| {
            shown.split_whitespace().count() == line.split_whitespace().count()
                && shown.split_whitespace().zip(line.split_whitespace()).all(fits)
        };
        let line = output.lines().find(is_it).unwrap_or_else(|| panic!("no {shown:?} in:\n{output}"));
        let words = shown.split_whitespace().zip(line.split_whitespace().map(str::to_owned));
        self.shortened.extend(words.filter(|(shown, _)| shown.contains('…')));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn four_hosts_found_a_network_and_a_fifth_joins_it_as_the_manual_says() {
    let (_permit, scratch) = (Permit::take::<1>(), scratch_dir());
    let mut hosts = match Hosts::new(scratch.path(), DNS) {
        Ok(hosts) => hosts,
        Err(cause) => {
            return skip_test(format!("the testnet needs network namespaces and iproute2 ({cause})"));
        }
    };
    NAMES.into_iter().for_each(|name| hosts.add(name));
    let mut reader = Reader { jobs: HashMap::new(), hosts, logs: scratch.path(), shortened: HashMap::new() };
    for step in steps() {
        reader.follow(step).await;
    }

    // Four of five are a quorum, so with dave stopped this commits only if erin votes.
    assert!(!reader.jobs.contains_key("dave"));
    reader.hosts.command("erin", "sheaf status --wait validator").succeeds();
    reader.hosts.command("bob", "sheaf tx last=word").succeeds();
    let keys_in_sight = reader.hosts.command("erin", "find .. -name keys.json").succeeds();
    assert_eq!(keys_in_sight, "../hosts/node/guardian/keys.json\n");
}
