//! Metrics, the alert rules and the Grafana dashboard, logs, and the descriptions of the API and the commands.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::process::Command;

use serde_json::{Value, json};

use crate::by_hand::free_address;
use crate::support::{
    Background, Cluster, Run, commit, eventually, get_json, in_repository, localnet, sheaf, tool, until,
    until_epoch,
};

fn metric_names(text: &str) -> BTreeSet<&str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("sheaf_"))
        .collect()
}

fn shipped(file: &str) -> String {
    fs::read_to_string(in_repository("monitoring").join(file)).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn every_metric_that_is_named_exists_and_prometheus_scrapes_a_cluster() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    commit(&nodes[0], "colour=green").await;
    let metrics = nodes[0].metrics().await.unwrap();
    for text in ["alerts.yml", "grafana.json"].map(shipped) {
        let named = metric_names(&text);
        assert!(named.len() > 10);
        assert_eq!(&named - &metric_names(&metrics), BTreeSet::new());
    }

    let (Some(mut promtool), Some(mut prometheus)) = (tool("promtool"), tool("prometheus")) else { return };
    let (scraped, config) = (cluster.scratch().join("metrics"), cluster.scratch().join("prometheus.yml"));
    fs::write(&scraped, metrics).unwrap();
    promtool.args(["check", "metrics"]).stdin(File::open(scraped).unwrap()).succeeds();
    let targets = Vec::from_iter(nodes.iter().map(|node| node.url().trim_start_matches("http://")));
    let settings = json!({
        "global": { "scrape_interval": "1s", "evaluation_interval": "1s" },
        "rule_files": [in_repository("monitoring/alerts.yml")],
        "scrape_configs": [{ "job_name": "sheaf", "static_configs": [{ "targets": targets }] }],
    });
    fs::write(&config, settings.to_string()).unwrap();
    tool("promtool").unwrap().args(["check", "config"]).arg(&config).succeeds();

    let address = free_address();
    prometheus
        .arg("--config.file")
        .arg(config)
        .args(["--web.listen-address", &address])
        .current_dir(cluster.scratch());
    let _prometheus = Background::spawn(&mut prometheus, &cluster.scratch().join("prometheus.log"));
    let query = |expression: &str| {
        let encoded: String = expression.bytes().map(|byte| format!("%{byte:02x}")).collect();
        get_json(&format!("http://{address}/api/v1/query?query={encoded}"))?["data"]["result"]
            .as_array()
            .cloned()
    };
    until("four nodes", async || query("sheaf_log_size == 1").is_some_and(|series| series.len() == 4)).await;
    let dashboard: Value = serde_json::from_str(&shipped("grafana.json")).unwrap();
    for target in
        dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap())
    {
        let expression =
            target["expr"].as_str().unwrap().replace("$instance", ".*").replace("$__rate_interval", "1m");
        until(&expression, async || query(&expression).is_some_and(|series| !series.is_empty())).await;
    }
    assert_eq!(query("ALERTS").unwrap(), Vec::<Value>::new());

    cluster.kill(3);
    for alert in [r#"alertname="SheafNodeDown""#, r#"alertname="SheafValidatorOmitted",validator="node3""#] {
        until(alert, async || !query(&format!("ALERTS{{{alert}}}")).unwrap().is_empty()).await;
    }
    cluster.kill(2);
    until("no quorum", async || query(r#"ALERTS{alertname="SheafProblem"}"#).unwrap().len() == 2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn logs_can_be_json_and_are_quiet_when_all_is_well() {
    let settings = [
        "log_format=json",
        "guardian=process",
        "epoch_duration=1s",
        "pipeline_depth=4",
        "idle_interval=100ms",
    ];
    let cluster =
        Cluster::up(&[&["--nodes", "1"], &settings.map(|each| ["--set", each]).concat()[..]].concat());
    let lines = |file| {
        let log = fs::read_to_string(cluster.home(0).join(file)).unwrap();
        Vec::from_iter(log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()))
    };
    let (nodes, at_first) = (cluster.nodes(), lines("node.log"));
    assert!(
        at_first.iter().any(|line| line["message"] == "started" && line["name"] == "node0"),
        "{at_first:?}"
    );
    commit(&nodes[0], "colour=green").await;
    until_epoch(&nodes, 3).await;
    assert_eq!(lines("node.log"), at_first);
    assert_eq!(lines("guardian.log")[0]["level"], "INFO");

    let allowed = |limit| {
        fs::read_to_string(format!("/proc/sys/net/core/{limit}")).unwrap().trim().parse::<u64>().unwrap()
    };
    let has_warned =
        at_first.iter().any(|line| line["message"].as_str().unwrap().contains("UDP buffers are small"));
    assert_eq!(has_warned, allowed("rmem_max").min(allowed("wmem_max")) < 4 << 20);
}

/// As much of JSON Schema as the document uses.
fn conforms(value: &Value, schema: &Value, document: &Value) -> bool {
    if let Some(target) = schema["$ref"].as_str() {
        return conforms(value, document.pointer(&target[1..]).unwrap(), document);
    }
    if let Some(choices) = schema["oneOf"].as_array() {
        return choices.iter().filter(|choice| conforms(value, choice, document)).count() == 1;
    }
    let kinds = [("object", value.is_object()), ("array", value.is_array()), ("string", value.is_string())];
    let kinds = kinds.into_iter().chain([("integer", value.is_number()), ("boolean", value.is_boolean())]);
    let kind = kinds.filter(|(_, is)| *is).map(|(kind, _)| kind).next().unwrap_or("null");
    let each = |list: &Value| list.as_array().cloned().unwrap_or_default().into_iter();
    let mut fields = value.as_object().into_iter().flatten();
    (schema["type"].is_null() || schema["type"].to_string().contains(kind))
        && schema["enum"].as_array().is_none_or(|choices| choices.contains(value))
        && each(&schema["required"]).all(|name| value.get(name.as_str().unwrap()).is_some())
        && each(value).all(|item| conforms(&item, &schema["items"], document))
        && fields.all(|(name, field)| conforms(field, &schema["properties"][name], document))
}

#[tokio::test(flavor = "multi_thread")]
async fn answers_are_as_the_openapi_document_describes_them() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    let node = &cluster.nodes()[0];
    let hash = commit(node, "colour=green").await.hash.to_string();
    eventually("a checkpoint", async || node.latest_checkpoint().await.unwrap()).await;
    let (document, mut checked) = (get_json(&format!("{}/openapi.json", node.url())).unwrap(), 0);
    for (path, methods) in document["paths"].as_object().unwrap() {
        let response = &methods["get"]["responses"]["200"];
        let response =
            response["$ref"].as_str().map_or(response, |target| document.pointer(&target[1..]).unwrap());
        let Some(schema) = response.pointer("/content/application~1json/schema") else { continue };
        let mut target = path.replace("{hash}", &hash).replace("{slot}", "1").replace("{epoch}", "0");
        if path == "/tx" {
            target += &format!("?hash=0x{hash}");
        } else if path.starts_with("/broadcast") {
            target += "?tx=0x61";
        } else if path.ends_with("_search") {
            target += "?query=%22tx.height=1%22";
        }
        let answer =
            get_json(&format!("{}{target}", node.url())).unwrap_or_else(|| panic!("{target} failed"));
        assert!(conforms(&answer, schema, &document), "{path}: {answer}");
        checked += 1;
    }
    assert!(
        checked > 36
            && !conforms(&json!({ "slot": 1 }), &document["components"]["schemas"]["Slot"], &document)
    );
}

#[test]
fn bash_completes_both_commands() {
    for (mut command, name, typed, expected) in
        [(sheaf(&[]), "sheaf", "verif", "verify-tx"), (localnet(&[]), "localnet", "cha", "chaos")]
    {
        let script = command.args(["completions", "bash"]).succeeds();
        let file = tempfile::NamedTempFile::new().unwrap();
        let ask = format!(
            r#"COMP_WORDS=({name} {typed}) COMP_CWORD=1; _{name} {name} {typed} {name}; echo "${{COMPREPLY[@]}}""#
        );
        fs::write(&file, script + &ask).unwrap();
        assert_eq!(Command::new("bash").arg(file.path()).succeeds().trim(), expected);
    }
}
