//! What a node needs of its host, and what it does to it.

use std::fs;
use std::process::Command;

use crate::by_hand::{ByHand, NAMES};
use crate::support::{Background, Cluster, Run, commit, eventually, sheaf_path, tool, until, until_signing};

/// libfaketime would do, but it allocates while the node's allocator asks it for the time.
const SKEWED_CLOCK: &str = r#"
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    int outcome = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec += 60 * atoi(getenv("SKEW_MINUTES"));
    return outcome;
}
"#;

#[tokio::test(flavor = "multi_thread")]
async fn validators_whose_clocks_are_minutes_apart_all_commit_and_export_the_offset() {
    let network = ByHand::new();
    fs::write(network.path("skew.c"), SKEWED_CLOCK).unwrap();
    Command::new("cc")
        .args(["-shared", "-fPIC", "-o", "skew.so", "skew.c"])
        .current_dir(network.path(""))
        .succeeds();
    let nodes = NAMES.map(|name| network.init(name, &["--set", "idle_interval=200ms"]));
    network.found(&NAMES);
    let run = |(name, offset): (&str, &str)| {
        let mut node = network.sheaf(&["run", "--home", name]);
        node.env("LD_PRELOAD", network.path("skew.so")).env("SKEW_MINUTES", offset);
        Background::spawn(&mut node, &network.path(name).with_extension("log"))
    };
    let mut processes: Vec<_> = NAMES.into_iter().zip(["-5", "0", "0", "7"]).map(run).collect();
    for process in &mut processes {
        process.until_it_says("started").await;
    }
    for (node, minutes) in nodes.iter().zip([-5.0, 0.0, 0.0, 7.0]) {
        commit(node, node.url()).await;
        until_signing(node).await;
        until(format!("an offset of {minutes} minutes"), async || {
            let metrics = node.metrics().await.unwrap();
            let offset = metrics.lines().find_map(|line| line.strip_prefix("sheaf_clock_offset_seconds "));
            (offset.unwrap().parse::<f64>().unwrap() / 60.0).round() == minutes
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guardians_record_and_its_directory_are_synced() {
    let Some(mut strace) = tool("strace") else { return };
    let network = ByHand::new();
    let node = network.init("solo", &[]);
    network.found(&["solo"]);
    let traced = |command: &mut Command, trace: &str, args: &[&str]| {
        command.args(["-D", "-f", "-y", "-e", "trace=/sync$|^rename|^pwrite", "-o"]).arg(network.path(trace));
        command.arg(sheaf_path()).args(args).arg("--home").arg(network.path("solo"));
    };
    let calls = |trace: &str| {
        let lines = fs::read_to_string(network.path(trace)).unwrap();
        Vec::from_iter(lines.lines().filter(|line| line.contains("solo/guardian")).map(str::to_owned))
    };

    traced(&mut strace, "run", &["run"]);
    let mut process = Background::spawn(&mut strace, &network.path("solo.log"));
    process.until_it_says("started").await;
    commit(&node, "colour=green").await;
    drop(process);
    let saves = calls("run");
    let writes = saves.iter().enumerate().filter(|(_, call)| call.contains("pwrite")).map(|(at, _)| at);
    assert!(
        writes.clone().count() >= 3 && writes.into_iter().all(|at| saves[at + 1].contains("sync(")),
        "{saves:#?}"
    );

    let mut strace = tool("strace").unwrap();
    traced(&mut strace, "recover", &["guardian", "recover", "--epoch", "0"]);
    strace.succeeds();
    let replaced = eventually("the trace", async || {
        let calls = calls("recover");
        let at = calls.iter().rposition(|call| call.contains("rename") && call.contains("safety.dat\")"))?;
        Some([calls[at - 1].clone(), calls.get(at + 1)?.clone()])
    });
    let [before, after] = replaced.await;
    assert!(
        before.contains("sync(") && after.contains("fsync(") && after.contains("guardian>"),
        "{before}\n{after}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_chain_makes_few_and_small_slots() {
    let cluster = Cluster::up(&[]);
    let node = &cluster.nodes()[0];
    let bytes = || {
        let files = fs::read_dir(cluster.home(0).join("db")).unwrap();
        files.map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>()
    };
    let reach = async |slot| eventually("a slot", async || node.slot(slot).await.unwrap()).await;
    let first = reach(node.status().await.unwrap().slot + 2).await;
    let before = bytes();
    let last = reach(first.slot + 5).await;
    assert!(last.time_ms - first.time_ms > 3000, "five slots took {} ms", last.time_ms - first.time_ms);
    assert!(bytes() - before < 8192 * (node.status().await.unwrap().slot + 1 - first.slot));
}
