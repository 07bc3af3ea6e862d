//! Follows docs/tour.md, and checks that the manual's links lead somewhere.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Cluster, Run, in_repository, localnet_path, tool};

const PAGE: &str = include_str!("../../docs/tour.md");

#[test]
fn the_tour_works_when_it_is_pasted_into_one_shell() {
    let (Some(mut bash), Some(_), Some(_)) = (tool("bash"), tool("jq"), tool("curl")) else { return };
    let blocks = PAGE.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    // The binaries are built already, and `make up` does nothing more than this with them.
    let script =
        String::from_iter(blocks).replace("make up ARGS=--detach", "target/release/localnet up --detach");
    let cluster = Cluster::planned();
    fs::create_dir(cluster.scratch().join("target")).unwrap();
    std::os::unix::fs::symlink(localnet_path().parent().unwrap(), cluster.scratch().join("target/release"))
        .unwrap();
    let script = format!("trap 'target/release/localnet down' ERR\n{script}");

    let output = bash.args(["-eo", "pipefail", "-c", &script]).current_dir(cluster.scratch()).succeeds();
    for shown in
        ["refused, as expected", "not committed, as expected", "unhealthy, as expected", "size=large"]
    {
        assert!(PAGE.contains(shown) && output.contains(shown), "{shown:?} is not in:\n{output}");
    }
    assert_eq!(output.matches("verified  a69b8418a73c").count(), 2, "{output}");
}

#[test]
fn every_link_in_the_manual_leads_to_a_file_and_a_heading() {
    let folders = ["docs", "docs/reference"].map(|folder| fs::read_dir(in_repository(folder)).unwrap());
    let pages =
        folders.into_iter().flatten().map(|entry| entry.unwrap().path()).chain([in_repository("README.md")]);
    let (mut checked, mut broken) = (0, Vec::new());
    for page in pages.filter(|page| page.extension().is_some_and(|extension| extension == "md")) {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target: PathBuf = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !target.exists() || !(anchor.is_empty() || anchors(&target).iter().any(|own| own == anchor)) {
                broken.push(format!("{}: {link}", page.display()));
            }
            checked += 1;
        }
    }
    assert!(checked > 100 && broken.is_empty(), "of {checked}: {broken:#?}");
}

/// Names the headings as GitHub does.
fn anchors(page: &Path) -> Vec<String> {
    let name = |heading: &str| {
        let kept = heading
            .trim_start_matches('#')
            .trim()
            .chars()
            .filter(|c| c.is_alphanumeric() || " -_".contains(*c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    fs::read_to_string(page).unwrap().lines().filter(|line| line.starts_with('#')).map(name).collect()
}
