use sheaf_types::{Committee, Epoch};

use crate::proof::{follow, needed_links};
use crate::{Client, EpochProof, Error, Proof, ProofError, TxHash, Verified, Waypoint};

/// Verifies transactions through a node that it does not trust.
///
/// ```no_run
/// # async fn example(node: sheaf_client::Client, waypoint: sheaf_client::Waypoint) -> Result<(), sheaf_client::Error> {
/// let mut light = sheaf_client::LightClient::new(node, waypoint);
/// if let Some(verified) = light.verify(&sheaf_client::TxHash::of("colour=green")).await? {
///     println!("entry {}; next time, start from {}", verified.index, light.waypoint());
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct LightClient {
    node: Client,
    waypoint: Waypoint,
}

impl LightClient {
    /// `waypoint` is all that is trusted, so it must not come from `node`.
    pub fn new(node: Client, waypoint: Waypoint) -> Self {
        Self { node, waypoint }
    }

    /// The newest waypoint verified, from which the next call starts.
    pub fn waypoint(&self) -> Waypoint {
        self.waypoint
    }

    /// Checks that a transaction is in the log. `None` is only the node's word that it is not.
    pub async fn verify(&mut self, hash: &TxHash) -> Result<Option<Verified>, Error> {
        Ok(self.fetch(hash, |_, _| ()).await?.map(|(verified, _)| verified))
    }

    /// As [`verify`](Self::verify), with a proof that leads from the waypoint as it was before the call.
    /// The proof holds a checkpoint for every epoch since.
    pub async fn prove(&mut self, hash: &TxHash) -> Result<Option<(Verified, Proof)>, Error> {
        self.fetch(hash, |kept, page| match *kept == EpochProof::default() {
            true => *kept = page,
            // A page begins with the link that the one before ended with.
            false => kept.checkpoints.extend(page.checkpoints.into_iter().skip(1)),
        })
        .await
    }

    async fn fetch(
        &mut self,
        hash: &TxHash,
        keep: fn(&mut EpochProof, EpochProof),
    ) -> Result<Option<(Verified, Proof)>, Error> {
        match self.attempt(hash, keep).await {
            // The node has just shown that it knows the waypoint, so by now it has a checkpoint as new.
            Err(Error::Unproved { cause: ProofError::Stale, .. }) => self.attempt(hash, keep).await,
            outcome => outcome,
        }
    }

    async fn attempt(
        &mut self,
        hash: &TxHash,
        keep: fn(&mut EpochProof, EpochProof),
    ) -> Result<Option<(Verified, Proof)>, Error> {
        let Some(claim) = self.node.tx_proof(hash).await? else { return Ok(None) };
        let mut kept = EpochProof::default();
        let verdict = match claim.is_at(self.waypoint) {
            true => claim.verify_entry(hash, self.waypoint),
            false => claim.verify(hash, &self.walk_to(claim.epoch(), |page| keep(&mut kept, page)).await?),
        };
        let verified = verdict.map_err(|cause| self.unproved(cause))?;
        self.waypoint = verified.waypoint;
        Ok(Some((verified, Proof::new(kept, claim))))
    }

    /// Moves the waypoint as far towards `epoch` as the node can prove. Every page but the last takes a
    /// quorum's signature, so a node cannot keep this going.
    async fn walk_to(&mut self, epoch: Epoch, mut keep: impl FnMut(EpochProof)) -> Result<Committee, Error> {
        loop {
            let from = self.waypoint;
            let page = self.node.epoch_proof_from(from).await?.ok_or(ProofError::UnknownWaypoint(from));
            let page = page.and_then(|page| needed_links(page, from, epoch));
            let page = page.map_err(|cause| self.unproved(cause))?;
            let committee = follow(&page, from).map_err(|cause| self.unproved(cause))?;
            keep(page);
            self.waypoint = committee.opening().waypoint();
            if committee.epoch() >= epoch || self.waypoint == from {
                return Ok(committee);
            }
        }
    }

    fn unproved(&self, cause: ProofError) -> Error {
        Error::Unproved { url: self.node.url().to_owned(), cause }
    }
}
