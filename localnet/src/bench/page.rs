//! `--report`: one HTML page that needs nothing else.

use super::chart::Chart;
use super::freeze::Freeze;
use super::report::{Latency, Report};

const STYLE: &str = "body{font:15px/1.5 sans-serif;max-width:780px;margin:2em auto;padding:0 1em;color:#111;background:#fff}
table{border-collapse:collapse;width:100%}td,th{padding:.25em .5em;text-align:right;border-bottom:1px solid #ddd}
h2{font-size:1.1em;margin-top:2em}code{overflow-wrap:anywhere}";

pub fn html(command: &str, runs: &[Report], freezes: &[Freeze]) -> String {
    let row = |(place, cells): (usize, &Vec<String>)| {
        let tag = if place == 0 { "th" } else { "td" };
        let cells: String = cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect();
        format!("<tr>{cells}</tr>\n")
    };
    let table: String = Report::summary(runs).iter().enumerate().map(row).collect();
    let verdict = match runs.iter().try_for_each(Report::verdict) {
        Ok(()) => "Every log agrees, and nothing was lost or repeated.".to_owned(),
        Err(error) => format!("<strong>Failed: {}.</strong>", escape(&error.to_string())),
    };
    let (nodes, size) = runs.first().map_or((0, 0), |run| (run.nodes, run.tx_size));
    let faults = runs.iter().take(1).flat_map(|run| &run.faults_in_words);
    let faults: String = faults.map(|line| format!("<p>{}</p>\n", escape(line))).collect();
    let (command, curve) = (escape(command), latency_chart(runs).svg());
    let timelines: String = runs.iter().map(|run| timeline(run, freezes)).collect();
    format!(
        r#"<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>Sheaf benchmark</title><style>{STYLE}</style>
<h1>Sheaf benchmark</h1>
<p><code>{command}</code></p>
<p>{nodes} nodes, and transactions of {size} bytes. {verdict}</p>
{faults}<table>{table}</table>
<h2>Latency against throughput</h2>
{curve}
{timelines}</html>
"#
    )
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
