//! Kubernetes: one StatefulSet. Its pods share a template, so any Secret that one mounted, all would. A Job for
//! each validator therefore copies that validator's Secret to its volume, and the pods mount none.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sheaf_config::Home;

use super::files::{self, PUBLIC, SECRET, fill};
use super::network::Network;

const STORAGE: &str = include_str!("templates/kubernetes-storage.yaml");
const CLAIM: &str = include_str!("templates/kubernetes-claim.yaml");
const FIRST_START: &str = include_str!("templates/kubernetes-first-start.yaml");
const SEED: &str = include_str!("templates/kubernetes-seed.yaml");
const NODES: &str = include_str!("templates/kubernetes-nodes.yaml");
const PEER_SERVICE: &str = include_str!("templates/kubernetes-peer-service.yaml");

/// Each file of a home, by its key in a Secret.
const HOME_FILES: [(&str, &str); 7] = [
    ("validator", "validator.json"),
    ("identity", "identity.json"),
    ("link", "link.json"),
    ("execution", "execution.json"),
    ("guardian_keys", "guardian/keys.json"),
    ("guardian_link", "guardian/link.json"),
    ("record", "guardian/safety.dat"),
];

/// A pod's name under the headless Service. It is relative, so it holds in any namespace.
pub fn host(name: &str, index: usize) -> String {
    format!("{name}-{index}.{name}")
}

pub fn write(dir: &Path, network: &Network, image: &str) -> Result<String> {
    let (name, config) = (&network.genesis.chain_id, &network.config);
    let shared: String = network.share_config(dir)?.iter().map(|(file, text)| block(file, text)).collect();
    let for_each_pod = |template: &str| {
        let pods = network.homes.iter().enumerate();
        pods.map(|(index, home)| for_pod(template, index, home)).collect::<Result<String>>()
    };
    for (file, text, mode) in [
        ("storage.yaml", fill(STORAGE, &[("files", &shared.trim_end())]) + &for_each_pod(CLAIM)?, PUBLIC),
        ("first-start.yaml", for_each_pod(FIRST_START)?, SECRET),
        ("seed.yaml", for_each_pod(SEED)?, SECRET),
        ("nodes.yaml", NODES.to_owned() + &for_each_pod(PEER_SERVICE)?, PUBLIC),
    ] {
        let text = fill(
            &text,
            &[
                ("name", name),
                ("image", &image),
                ("replicas", &network.homes.len()),
                ("api_port", &config.api.listen.port()),
                ("p2p_port", &config.p2p.listen.port()),
            ],
        );
        files::write(&dir.join(file), &text, mode)?;
    }
    // A second copy of each blank record is one more way to start a validator twice.
    fs::remove_dir_all(dir.join("homes")).context("cannot remove the homes' first copy")?;
    Ok(format!(
        "With {image} where the cluster can pull it, in that directory:\n  \
         kubectl apply -f storage.yaml -f first-start.yaml -f seed.yaml\n  \
         kubectl wait --for=condition=complete --timeout=10m job -l app.kubernetes.io/instance={name}\n  \
         kubectl delete -f first-start.yaml -f seed.yaml && rm first-start.yaml\n  \
         kubectl apply -f nodes.yaml"
    ))
}

fn for_pod(template: &str, index: usize, home: &Home) -> Result<String> {
    HOME_FILES.iter().try_fold(fill(template, &[("index", &index)]), |text, (key, file)| {
        Ok(fill(&text, &[(key, &STANDARD.encode(files::read(&home.path().join(file))?))]))
    })
}

/// A file as an entry of a ConfigMap's `data`.
fn block(name: &str, text: &str) -> String {
    let lines = text.lines().map(|line| if line.is_empty() { "\n".into() } else { format!("    {line}\n") });
    format!("  {name}: |\n{}", lines.collect::<String>())
}
