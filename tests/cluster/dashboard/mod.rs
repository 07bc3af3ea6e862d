//! The dashboard and the benchmark's report, in a browser.

mod browser;
mod guard;
mod learning;
mod outages;
mod report;
mod transactions;
mod usability;

use self::browser::{Browser, ENTER};
use crate::support::Cluster;

fn address(cluster: &Cluster) -> String {
    cluster.manifest()["dashboard"].as_str().unwrap().to_owned()
}

/// Opens the dashboard, and waits until it shows a cluster that commits.
async fn open(cluster: &Cluster) -> Option<Browser> {
    let page = Browser::open(cluster.scratch()).await?;
    page.visit(&address(cluster));
    page.until_it_has("#headline", 1, "The cluster is committing").await;
    Some(page)
}

impl Browser {
    /// Presses one of a node's buttons, and waits until the page has the server's answer.
    async fn act(&self, node: &str, action: &str) {
        self.click(&format!("#{node} button[value={action}]")).await;
        self.until_it_has(&format!("#{node} button:not([aria-disabled=true])"), 4, "").await;
    }

    /// Sends `text` to a node, or to `all`.
    fn send(&self, text: &str, target: &str) {
        self.evaluate(&format!("document.getElementById('target').value = {target:?}"));
        self.fill("#text", text);
        self.press(ENTER);
    }

    /// Waits until a followed transaction has this fate, with these words. The newest is number 1.
    async fn until_fate(&self, number: usize, fate: &str, words: &str) {
        self.until_it_has(&format!("#journeys li:nth-child({number}).{fate}"), 1, words).await;
    }
}
