//! A network's history, and a node that tells it.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    thread,
};

use serde_json::{Value, json};
use sheaf_fixtures::{Network, genesis, validator};
use sheaf_types::{CertifiedCheckpoint, EpochProof, Genesis, Opening, Parameters, Slot, Waypoint};

/// Short, so that a few epochs make several pages.
const LINKS_IN_A_PAGE: usize = 3;

#[derive(Clone)]
pub struct Chain {
    pub genesis: Genesis,
    pub ends: Vec<CertifiedCheckpoint>,
    pub evidence: Value,
}

impl Chain {
    /// Each epoch replaces a validator. Chains that differ in `stake` are forks of one genesis.
    pub fn new(epochs: u16, stake: u64) -> Self {
        let genesis = genesis(&[1; 4], Parameters::default());
        let (mut network, mut ends) = (Network::of(&genesis), Vec::new());
        for epoch in 0..epochs {
            let (slot, tree) = (Slot(10 * u64::from(epoch + 1)), network.committee.opening().tree);
            let end = network.signed_by_all(network.last_checkpoint(slot, tree, |charter| {
                charter.validators[usize::from(epoch % 4)] = validator(epoch + 4, stake);
            }));
            network = network.after_epoch(&end);
            ends.push(end);
        }
        Self { genesis, ends, evidence: json!([]) }
    }

    pub fn opening(&self, epoch: usize) -> Opening {
        let after = |ended: usize| Opening::after(&self.ends[ended].checkpoint).unwrap();
        epoch.checked_sub(1).map_or_else(|| Opening::of_genesis(&self.genesis), after)
    }

    pub fn waypoint(&self, epoch: usize) -> Waypoint {
        self.opening(epoch).waypoint()
    }

    fn answer(&self, query: &str) -> Option<EpochProof> {
        let query = percent_encoding::percent_decode_str(query).decode_utf8_lossy();
        let names = |epoch: usize| [format!("from={epoch}"), format!("waypoint={}", self.waypoint(epoch))];
        let from = (0..=self.ends.len()).find(|epoch| names(*epoch).contains(&query.to_string()))?;
        let checkpoints = self.ends.iter().skip(from.saturating_sub(1)).take(LINKS_IN_A_PAGE).cloned();
        Some(EpochProof {
            genesis: (from == 0).then(|| self.genesis.clone()),
            checkpoints: checkpoints.collect(),
        })
    }

    pub fn serve(&self) -> String {
        self.serve_with_pages_of(self)
    }

    /// A peer that shows what a waypoint names, and then tells the history of `other`.
    pub fn serve_with_pages_of(&self, other: &Self) -> String {
        let (listener, chains) = (TcpListener::bind("127.0.0.1:0").unwrap(), [self.clone(), other.clone()]);
        let address = listener.local_addr().unwrap().to_string();
        thread::spawn(move || {
            for mut socket in listener.incoming().flatten() {
                let lines = BufReader::new(&socket).lines().map(Result::unwrap);
                let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                let query = head[0].split(['?', ' ']).nth(2).unwrap();
                let chain = &chains[usize::from(query.starts_with("from"))];
                let (status, body) = match chain.answer(query) {
                    Some(page) => (200, json!(page)),
                    None if head[0].contains("/v1/evidence") => (200, json!({ "evidence": chain.evidence })),
                    None => (404, json!({ "error": { "code": "not_found", "message": "" } })),
                };
                write!(socket, "HTTP/1.1 {status} -\r\nconnection: close\r\n\r\n{body}").unwrap();
            }
        });
        address
    }
}
