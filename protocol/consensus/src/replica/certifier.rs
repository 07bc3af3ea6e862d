//! Turns this node's checkpoints into certified ones, and notices if the network's differ.

use std::collections::BTreeMap;
use std::sync::Arc;

use sheaf_ledger::Executed;
use sheaf_types::{
    CertifiedCheckpoint, Checkpoint, CheckpointVote, Claim, Committee, Digest, Signature, Signers, Slot,
    ValidatorIndex,
};

use super::Halt;

/// How many certified checkpoints are held for slots that this node has yet to execute.
const MAX_AHEAD: usize = 4;

/// A checkpoint that has just become [`Certifier::latest`], and the validators that signed another result.
type Certified = (Arc<CertifiedCheckpoint>, Vec<ValidatorIndex>);

pub(super) struct Certifier {
    /// How many of its own checkpoints, and of each validator's votes, it keeps.
    capacity: usize,
    /// This node's results that are not yet certified.
    own: BTreeMap<Slot, (Digest, Executed)>,
    /// By validator. None is verified until they make a quorum.
    votes: Vec<BTreeMap<Slot, CheckpointVote>>,
    /// Validators that sent a bad signature. Each costs one wasted round of checks an epoch.
    distrusted: Signers,
    /// These have joined `distrusted`, and the replica has yet to hear of it.
    forgers: Vec<ValidatorIndex>,
    /// Verified, and not yet compared with this node's own result.
    ahead: BTreeMap<Slot, Arc<CertifiedCheckpoint>>,
    /// The newest that matches this node's own result.
    latest: Option<Arc<CertifiedCheckpoint>>,
    last_vote: Option<CheckpointVote>,
    has_news: bool,
}

impl Certifier {
    pub fn new(committee: &Committee, latest: Option<Arc<CertifiedCheckpoint>>) -> Self {
        Self {
            capacity: committee.parameters().lookahead() as usize,
            own: BTreeMap::new(),
            votes: vec![BTreeMap::new(); committee.size()],
            distrusted: Signers::default(),
            forgers: Vec::new(),
            ahead: BTreeMap::new(),
            latest,
            last_vote: None,
            has_news: false,
        }
    }

    pub fn latest(&self) -> Option<&Arc<CertifiedCheckpoint>> {
        self.latest.as_ref()
    }

    pub fn last_vote(&self) -> Option<CheckpointVote> {
        self.last_vote
    }

    pub fn take_forgers(&mut self) -> Vec<ValidatorIndex> {
        std::mem::take(&mut self.forgers)
    }

    fn newest(&self) -> Option<&Checkpoint> {
        self.ahead.values().next_back().or(self.latest.as_ref()).map(|certified| &certified.checkpoint)
    }

    /// A quorum has executed this slot.
    pub fn network_slot(&self) -> Option<Slot> {
        self.newest().map(|checkpoint| checkpoint.slot)
    }

    /// Whether the network has certified this epoch's end.
    pub fn is_epoch_over(&self) -> bool {
        self.newest().is_some_and(|checkpoint| checkpoint.handover.is_some())
    }

    /// This node's newest result, if a signature on it is still of use.
    pub fn unsigned(&self) -> Option<&Executed> {
        let signed = self.last_vote.map(|vote| vote.slot).max(self.network_slot());
        self.own.last_key_value().filter(|(slot, _)| Some(**slot) > signed).map(|(_, (_, executed))| executed)
    }

    /// Returns the result of this node's that has the most signers, with those signers.
    pub fn best_backed(&self) -> Option<(Slot, Signers)> {
        let backed = self.own.iter().map(|(slot, (hash, _))| {
            let cast = self.votes.iter().filter_map(|votes| votes.get(slot));
            (*slot, cast.filter(|vote| vote.hash == *hash).map(|vote| vote.signer).collect::<Signers>())
        });
        backed.max_by_key(|(_, signers)| signers.iter().count())
    }

    pub fn on_executed(&mut self, executed: Executed) {
        if !self.is_stale(executed.checkpoint.slot) {
            self.own.insert(executed.checkpoint.slot, (executed.checkpoint.hash(), executed));
            trim(&mut self.own, self.capacity);
            self.has_news = true;
        }
    }

    pub fn on_own_vote(&mut self, vote: CheckpointVote) {
        self.last_vote = Some(vote);
        self.on_vote(vote);
    }

    pub fn on_vote(&mut self, vote: CheckpointVote) {
        if !self.is_stale(vote.slot)
            && !self.distrusted.contains(vote.signer)
            && let Some(votes) = self.votes.get_mut(vote.signer.as_usize())
        {
            votes.entry(vote.slot).or_insert(vote);
            trim(votes, self.capacity);
            self.has_news = true;
        }
    }

    /// The checkpoint to send to the validator that cast `vote`, if it is behind or has another result.
    pub fn correction(&self, vote: &CheckpointVote) -> Option<&Arc<CertifiedCheckpoint>> {
        self.latest.as_ref().filter(|latest| {
            vote.slot < latest.checkpoint.slot
                || (vote.slot == latest.checkpoint.slot && vote.hash != latest.checkpoint.hash())
        })
    }

    /// Takes a peer's certified checkpoint. `false` if it was needed and does not verify.
    pub fn on_certified(&mut self, certified: Arc<CertifiedCheckpoint>, committee: &Committee) -> bool {
        let slot = certified.checkpoint.slot;
        if self.is_stale(slot) || self.ahead.contains_key(&slot) {
            return true;
        }
        if certified.verify(committee).is_err() {
            return false;
        }
        // The oldest stay, or a node that lags would never reach one to compare with.
        if self.ahead.len() >= MAX_AHEAD && self.network_slot() < Some(slot) {
            self.ahead.pop_last();
        }
        if self.ahead.len() < MAX_AHEAD {
            self.ahead.insert(slot, certified);
            self.has_news = true;
        }
        true
    }

    pub fn advance(&mut self, applied: Slot, committee: &Committee) -> Result<Option<Certified>, Halt> {
        if !std::mem::take(&mut self.has_news) {
            return Ok(None);
        }
        let received = self.compare(applied)?;
        let newest = [self.aggregate(committee), received].into_iter().flatten();
        let Some(certified) = newest.max_by_key(|certified| certified.checkpoint.slot) else {
            return Ok(None);
        };
        let (slot, hash) = (certified.checkpoint.slot, certified.checkpoint.hash());
        let at_slot = self.votes.iter().filter_map(|votes| votes.get(&slot));
        let dissenters = at_slot.filter(|vote| vote.hash != hash).map(|vote| vote.signer).collect();
        self.own.retain(|own, _| *own > slot);
        self.ahead.retain(|ahead, _| *ahead > slot);
        self.votes.iter_mut().for_each(|votes| votes.retain(|voted, _| *voted > slot));
        self.latest = Some(certified.clone());
        Ok(Some((certified, dissenters)))
    }

    /// The newest checkpoint from a peer that this node has reached, and agrees with.
    fn compare(&mut self, applied: Slot) -> Result<Option<Arc<CertifiedCheckpoint>>, Halt> {
        let mut matched = None;
        for (slot, certified) in self.ahead.extract_if(..=applied, |_, _| true) {
            match self.own.get(&slot) {
                Some((_, own)) if *own.checkpoint == certified.checkpoint => matched = Some(certified),
                Some((_, own)) => return Err(Halt::Diverged { own: own.checkpoint.clone(), certified }),
                // From before a restart. The next one will tell.
                None => {}
            }
        }
        Ok(matched)
    }

    /// The newest of this node's results that a quorum has signed.
    fn aggregate(&mut self, committee: &Committee) -> Option<Arc<CertifiedCheckpoint>> {
        loop {
            let (executed, votes) = self.own.iter().rev().find_map(|(slot, (hash, executed))| {
                let cast = self.votes.iter().filter_map(|votes| votes.get(slot));
                let votes: Vec<CheckpointVote> = cast.filter(|vote| vote.hash == *hash).copied().collect();
                let stake: u64 = votes.iter().map(|vote| committee.stake(vote.signer)).sum();
                (stake >= committee.quorum()).then_some((executed, votes))
            })?;
            let signatures: Vec<Signature> = votes.iter().map(|vote| vote.signature).collect();
            let certified =
                committee.verifier().aggregate(&signatures).map(|signature| CertifiedCheckpoint {
                    checkpoint: (*executed.checkpoint).clone(),
                    signers: votes.iter().map(|vote| vote.signer).collect(),
                    signature,
                });
            if let Some(certified) = certified.filter(|certified| certified.verify(committee).is_ok()) {
                return Some(Arc::new(certified));
            }
            let forgers: Vec<_> = votes.iter().filter(|vote| !is_genuine(vote, committee)).collect();
            forgers.first()?;
            for forger in forgers {
                self.distrusted.insert(forger.signer);
                self.forgers.push(forger.signer);
                self.votes[forger.signer.as_usize()].clear();
            }
        }
    }

    fn is_stale(&self, slot: Slot) -> bool {
        self.latest.as_ref().is_some_and(|latest| slot <= latest.checkpoint.slot)
    }
}

fn is_genuine(vote: &CheckpointVote, committee: &Committee) -> bool {
    let message = committee.checkpoint_message(vote.slot, vote.hash);
    committee
        .verifier()
        .verify(&[Claim { message, signers: [vote.signer].into_iter().collect() }], &vote.signature)
}

fn trim<T>(by_slot: &mut BTreeMap<Slot, T>, capacity: usize) {
    if by_slot.len() > capacity {
        by_slot.pop_first();
    }
}
