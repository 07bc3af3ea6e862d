//! Verifying a network's epochs against a waypoint, one page in memory at a time.

use anyhow::{Context, Result, anyhow, ensure};
use sheaf_client::Client;
use sheaf_types::{CachedVerifier, Committee, EpochProof, Genesis, Opening, Waypoint};

use crate::cli::output::note;

/// The two ends of a chain of epochs that passes through the waypoint.
pub struct History {
    pub genesis: Genesis,
    pub newest: Committee,
}

impl History {
    /// The first peer that can proves the history, and each later one may add newer epochs.
    pub async fn fetch(peers: &[Client], waypoint: Waypoint) -> Result<Self> {
        let mut history: Option<Self> = None;
        for peer in peers {
            let outcome = match &mut history {
                Some(history) => history.extend(peer).await,
                None => Self::prove(peer, waypoint).await.map(|proved| history = Some(proved)),
            };
            match outcome.with_context(|| format!("cannot use {}", peer.url())) {
                Err(error) if peers.len() == 1 => return Err(error),
                Err(error) => note(&format!("warning: {error:#}")),
                Ok(()) => {}
            }
        }
        history.context("no peer proved the waypoint; check it, or give another --peer")
    }

    async fn prove(peer: &Client, waypoint: Waypoint) -> Result<Self> {
        // This names the genesis and an epoch, so a peer cannot lead the walk along an endless false chain.
        let trusted = opening_named(peer, waypoint).await?;
        let mut page = peer.epoch_proof(0).await?;
        let genesis = page.genesis.take().filter(|genesis| genesis.hash() == trusted.genesis);
        let genesis = genesis.ok_or_else(|| lie("its genesis is not the waypoint's"))?;
        let mut newest = genesis.committee().context("this build cannot use the network's genesis")?;
        while advance(&mut newest, &page, Some(&trusted))? {
            page = peer.epoch_proof(newest.epoch().0).await?;
        }
        let (reached, needed) = (newest.epoch(), trusted.state.epoch);
        ensure!(
            reached >= needed,
            lie(format!("it stops at epoch {reached}, before the waypoint's {needed}"))
        );
        Ok(Self { genesis, newest })
    }

    async fn extend(&mut self, peer: &Client) -> Result<()> {
        // A peer that does not know the newest waypoint has nothing to add.
        while let Some(page) = peer.epoch_proof_from(self.newest.opening().waypoint()).await? {
            if !advance(&mut self.newest, &page, None)? {
                break;
            }
        }
        Ok(())
    }
}

/// What the waypoint is the hash of.
async fn opening_named(peer: &Client, waypoint: Waypoint) -> Result<Opening> {
    let page = peer.epoch_proof_from(waypoint).await?.with_context(|| {
        format!("it does not know the waypoint {waypoint}; check the waypoint, or give a --peer that has reached it")
    })?;
    let later = page.checkpoints.iter().filter_map(|link| Opening::after(&link.checkpoint));
    let mut openings = page.genesis.iter().map(Opening::of_genesis).chain(later);
    openings.find(|opening| opening.waypoint() == waypoint).ok_or_else(|| misses(waypoint))
}

/// Moves `newest` through the page's links, and tells whether it moved.
fn advance(newest: &mut Committee, page: &EpochProof, trusted: Option<&Opening>) -> Result<bool> {
    let (start, curves) = (newest.epoch(), CachedVerifier::default());
    // A page begins with the link that the one before ended with.
    for link in page.checkpoints.iter().skip_while(|link| link.checkpoint.epoch < start) {
        *newest = newest.next(link, &curves).map_err(lie)?;
        if let Some(trusted) = trusted.filter(|trusted| trusted.state.epoch == newest.epoch()) {
            ensure!(newest.opening() == trusted, misses(trusted.waypoint()));
        }
    }
    let has_moved = newest.epoch() > start;
    if has_moved {
        note(&format!("Verified up to epoch {}.", newest.epoch()));
    }
    Ok(has_moved)
}

fn misses(waypoint: Waypoint) -> anyhow::Error {
    lie(format!("its history does not pass through the waypoint {waypoint}"))
}

fn lie(problem: impl std::fmt::Display) -> anyhow::Error {
    anyhow!("{problem}; give another --peer")
}
