//! The page that `localnet bench --report` writes.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;

use super::browser::Browser;
use crate::support::{Cluster, Permit, Run, localnet, scratch_dir};

const COUNTS: [&str; 7] =
    ["committed", "refused", "unconfirmed", "unsent", "lost", "duplicated", "unaudited"];

async fn open_report(dir: &Path) -> Option<Browser> {
    let page = Browser::open(dir).await?;
    page.visit(&format!("file://{}", dir.join("report.html").display()));
    Some(page)
}

fn assert_counts_match(page: &Browser, runs: &[Value]) {
    for count in COUNTS {
        let shown = page.texts(&format!("td[data-heading={count}]"));
        let shown = Vec::from_iter(shown.iter().map(|cell| cell.replace(',', "")));
        assert_eq!(shown, Vec::from_iter(runs.iter().map(|run| run[count].to_string())), "{count}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn it_has_the_date_the_machine_the_version_and_every_count_and_fits_a_phone() {
    let (_permit, dir) = (Permit::take::<1>(), scratch_dir());
    let today = || std::process::Command::new("date").args(["-u", "+%F"]).succeeds().trim().to_owned();
    let began = today();
    let load = ["bench", "--rate", "100,1000", "--duration", "2s", "--slow", "node3=20ms"];
    let report = localnet(&load).args(["--report", "report.html"]).current_dir(&dir).json();
    let Some(page) = open_report(dir.path()).await else { return };

    let setting = BTreeMap::from_iter(page.texts("#setting dt").into_iter().zip(page.texts("#setting dd")));
    assert!([began, today()].iter().any(|day| setting["Date"].starts_with(day)), "{setting:?}");
    let cores = std::thread::available_parallelism().unwrap();
    assert!(setting["Machine"].contains(&format!(" {cores} core")), "{setting:?}");
    assert!(setting["Machine"].contains(std::env::consts::ARCH), "{setting:?}");
    let version = localnet(&["--version"]).succeeds();
    assert!(setting["Version"].contains(version.trim()), "{setting:?}");
    assert!(setting["Version"].starts_with(&version.trim().replace("localnet", "Sheaf")), "{setting:?}");
    assert!(page.texts("#verdict")[0].starts_with("Passed."));
    assert_counts_match(&page, report["runs"].as_array().unwrap());

    for width in [1280, 820, 390] {
        page.resize(width, 800);
        page.assert_fits("td, th, dd");
        assert_eq!(
            page.evaluate("document.querySelector('text').getBoundingClientRect().height >= 11"),
            true
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_that_commits_nothing_gets_a_failing_verdict() {
    let cluster = Cluster::up(&["--nodes", "2"]);
    cluster.kill(1);
    let mut bench = localnet(&["bench", "--rate", "20", "--duration", "1s", "--warm-up", "0s", "--json"]);
    bench
        .args(["--report", "report.html", "--target", cluster.nodes()[0].url()])
        .current_dir(cluster.scratch());

    let run: Value = serde_json::from_str(&bench.fails_saying(&["missing from the log"])).unwrap();

    let Some(page) = open_report(cluster.scratch()).await else { return };
    let verdict = &page.texts("#verdict.failed")[0];
    assert!(run["lost"].as_u64() > Some(0) && run["unconfirmed"].as_u64() > Some(0), "{run}");
    assert!(verdict.starts_with("Failed.") && !verdict.contains("nothing lost"), "{verdict}");
    assert!(verdict.contains(&format!("{} accepted transactions are missing", run["lost"])), "{verdict}");
    assert!(verdict.contains(&format!("{} were unconfirmed", run["unconfirmed"])), "{verdict}");
    assert!(page.texts("#setting")[0].contains("the nodes may be elsewhere"));
    assert_counts_match(&page, &[run]);
}
