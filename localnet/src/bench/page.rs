//! `--report`: one HTML page that needs nothing else.

use std::collections::BTreeSet;

use super::chart::Chart;
use super::freeze::Freeze;
use super::provenance::Provenance;
use super::report::{Latency, Report};

const STYLE: &str = include_str!("page.css");
const NOT_MEASURED: &str = "–";

/// A column's heading, and how to read its cell from a run.
type Column = (&'static str, fn(&Report) -> String);

const SPEED: [Column; 6] = [
    ("offered/s", |run| whole(run.offered_tps)),
    ("committed/s", |run| whole(run.committed_tps)),
    ("mean ms", |run| milliseconds(run.latency_ms.as_ref().map(|latency| latency.mean))),
    ("median ms", |run| milliseconds(run.latency_ms.as_ref().map(|latency| latency.p50))),
    ("p99 ms", |run| milliseconds(run.latency_ms.as_ref().map(|latency| latency.p99))),
    ("peak MiB", |run| run.peak_rss_mib.map_or(NOT_MEASURED.to_owned(), whole)),
];
const AT_SLOW_NODES: Column =
    ("slow mean ms", |run| milliseconds(run.slow_latency_ms.as_ref().map(|latency| latency.mean)));

/// What became of the transactions. Each column comes with its meaning.
const COUNTS: [(Column, &str); 8] = [
    (("committed", |run| grouped(run.committed)), "The client was told that they had committed."),
    (("refused", |run| grouped(run.refused)), "A node turned them away, or was down."),
    (("unconfirmed", |run| grouped(run.unconfirmed)), "No answer came in time, or the connection broke."),
    (("unsent", |run| grouped(run.unsent)), "They were due, and still waited in the client at the end."),
    (
        ("lost", |run| grouped(run.lost)),
        "A node accepted or confirmed them, and the log does not bear it out.",
    ),
    (("duplicated", |run| grouped(run.duplicated)), "They are in the log more than once."),
    (("unaudited", |run| grouped(run.unaudited)), "The nodes pruned them before they could be checked."),
    (
        ("logs agree", |run| if run.consistent { "yes" } else { "NO" }.to_owned()),
        "All the nodes hold the same entries.",
    ),
];

pub fn html(provenance: &Provenance, runs: &[Report], freezes: &[Freeze]) -> String {
    let (verdict, setting) = (verdict(runs), definitions("setting", setting(provenance, runs)));
    let slow = runs.iter().any(|run| run.has_slow_nodes).then_some(AT_SLOW_NODES);
    let speed = table(&Vec::from_iter(SPEED.into_iter().chain(slow)), runs);
    let counts = table(&COUNTS.map(|(column, _)| column), runs);
    let meanings = definitions("meanings", COUNTS.map(|((name, _), meaning)| (name, meaning.to_owned())));
    let curve = match runs.iter().any(|run| run.latency_ms.is_some()) {
        true => latency_chart(runs).svg(),
        false => "<p>No latency was measured.</p>".to_owned(),
    };
    let timelines: String = runs.iter().map(|run| timeline(run, freezes)).collect();
    format!(
        r#"<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sheaf benchmark</title><style>{STYLE}</style>
<h1>Sheaf benchmark</h1>
{verdict}
{setting}
<h2>Speed</h2>
<p>Each run has one rate, in transactions a second. Latency lasts until the client hears of the commit.</p>
{speed}
<h2>What became of the transactions</h2>
{counts}
{meanings}
<h2>Latency against throughput</h2>
{curve}
{timelines}</html>
"#
    )
}

fn verdict(runs: &[Report]) -> String {
    let failure = |run: &Report| Some(format!("At rate {}, {}.", run.rate, run.verdict().err()?));
    let failures: Vec<_> = runs.iter().filter_map(failure).collect();
    let (class, word, mut sentences) = match failures.is_empty() {
        true => (
            "passed",
            "Passed.",
            vec!["The logs agree, and the check found nothing lost or repeated.".into()],
        ),
        false => ("failed", "Failed.", failures),
    };
    // None of these fails a run, but the figures mean less with them.
    let total = |count: fn(&Report) -> u64| runs.iter().map(count).sum::<u64>();
    let caveats = [
        ("refused", total(|run| run.refused)),
        ("unconfirmed", total(|run| run.unconfirmed)),
        ("unsent", total(|run| run.unsent)),
        ("unaudited", total(|run| run.unaudited)),
    ];
    let caveats = caveats.into_iter().filter(|(_, count)| *count > 0);
    sentences.extend(caveats.map(|(what, count)| format!("In all, {} were {what}.", grouped(count))));
    format!(r#"<p id="verdict" class="{class}"><strong>{word}</strong> {}</p>"#, escape(&sentences.join(" ")))
}

fn setting(provenance: &Provenance, runs: &[Report]) -> Vec<(&'static str, String)> {
    let versions: BTreeSet<_> = runs.iter().flat_map(|run| &run.node_versions).map(String::as_str).collect();
    let versions = Vec::from_iter(versions).join(", ");
    let mut lines = vec![
        ("Date", provenance.date.clone()),
        ("Machine", provenance.machine.clone()),
        ("Version", format!("Sheaf {versions}, measured by {}", provenance.tool)),
        ("Command", provenance.command.clone()),
    ];
    if let Some(run) = runs.first() {
        let keys = run.keys.map(|keys| format!(" that set one of {} keys", grouped(keys.get())));
        let load = format!("Transactions of {} bytes{}", run.tx_size, keys.unwrap_or_default());
        lines.extend([("Nodes loaded", run.nodes.to_string()), ("Load", load)]);
        lines.extend(run.faults_in_words.iter().map(|fault| ("Fault", fault.clone())));
    }
    lines
}

fn definitions(id: &str, lines: impl IntoIterator<Item = (&'static str, String)>) -> String {
    let line = |(term, text): (_, String)| format!("<dt>{term}</dt><dd>{}</dd>\n", escape(&text));
    format!(r#"<dl id="{id}">{}</dl>"#, lines.into_iter().map(line).collect::<String>())
}

/// Each cell repeats its heading, which a narrow screen shows in place of the top row.
fn table(columns: &[Column], runs: &[Report]) -> String {
    let headings: String =
        columns.iter().map(|(name, _)| format!(r#"<th scope="col">{name}</th>"#)).collect();
    let row = |run: &Report| {
        let cell =
            |(name, read): &Column| format!(r#"<td data-heading="{name}">{}</td>"#, escape(&read(run)));
        let cells: String = columns.iter().map(cell).collect();
        format!("<tr><th scope=\"row\">{}</th>{cells}</tr>\n", escape(&run.rate))
    };
    let rows: String = runs.iter().map(row).collect();
    format!(
        r#"<table><thead><tr><th scope="col">rate</th>{headings}</tr></thead><tbody>{rows}</tbody></table>"#
    )
}

fn milliseconds(latency: Option<f64>) -> String {
    latency.map_or(NOT_MEASURED.to_owned(), |latency| format!("{latency:.1}"))
}

fn whole(figure: f64) -> String {
    grouped(figure.round() as u64)
}

/// Puts commas between the thousands.
fn grouped(count: u64) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", grouped(count / 1000), count % 1000) }
}

fn latency_chart(runs: &[Report]) -> Chart<'_> {
    let line = |pick: fn(&Latency) -> f64| {
        let point = |run: &Report| Some((run.committed_tps, pick(run.latency_ms.as_ref()?)));
        let mut points: Vec<(f64, f64)> = runs.iter().filter_map(point).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points
    };
    Chart {
        titles: ["Committed a second", "Latency in ms"],
        lines: vec![("median", line(|latency| latency.p50)), ("p99", line(|latency| latency.p99))],
        bands: Vec::new(),
    }
}

fn timeline(run: &Report, freezes: &[Freeze]) -> String {
    let band = |freeze: &Freeze| (freeze.start.as_secs_f64(), freeze.end().as_secs_f64(), freeze.to_string());
    let chart = Chart {
        titles: ["Seconds", "Committed a second"],
        lines: vec![("", run.series.clone())],
        bands: freezes.iter().map(band).collect(),
    };
    format!("<h2>Throughput over time, at rate {}</h2>\n{}\n", run.rate, chart.svg())
}

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
