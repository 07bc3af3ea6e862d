//! Decides whether to restore a snapshot, and sees it through.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use sheaf_types::{Committee, Ed25519Key, Epoch, Scheme, Slot, Time};

use super::download::Download;
use super::offers::Offers;
use super::survey::Survey;
use super::{Anchor, RestoreAction, RestoreEvent, RestoreMessage, RestoreProgress};

/// For how long replay may get nowhere before the peers' word that they have the epoch is doubted.
const STUCK_AFTER: Duration = Duration::from_secs(10);
/// For how long a peer that lied or stalled is left out.
const SHUNNED_FOR: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug)]
pub struct RestorePolicy {
    /// A node more epochs behind than this would prune what it replayed. `None` if it may never skip any.
    pub max_replayed_epochs: Option<u64>,
    /// The epoch of a snapshot that is partly on disk.
    pub unfinished: Option<Epoch>,
    /// A false snapshot cannot be told until it has been restored, so an honest validator must be behind it.
    pub needs_witness: bool,
}

/// Idle until the network leaves the node behind. The node goes on replaying meanwhile, and may get there first.
pub struct Restorer {
    scheme: Arc<dyn Scheme>,
    policy: RestorePolicy,
    current: Committee,
    anchor: Anchor,
    /// The last applied slot, and since when it has been that.
    applied: (Slot, Time),
    peers: Vec<Ed25519Key>,
    shunned: BTreeMap<Ed25519Key, Time>,
    survey: Option<Survey>,
    offers: Option<Offers>,
    download: Option<Download>,
    actions: Vec<RestoreAction>,
}

impl Restorer {
    pub fn new(current: Committee, anchor: Anchor, scheme: Arc<dyn Scheme>, policy: RestorePolicy) -> Self {
        Self {
            scheme,
            policy,
            current,
            anchor,
            applied: (Slot::GENESIS, Time::default()),
            peers: Vec::new(),
            shunned: BTreeMap::new(),
            survey: None,
            offers: None,
            download: None,
            actions: Vec::new(),
        }
    }

    pub fn handle(&mut self, event: RestoreEvent, now: Time) -> Vec<RestoreAction> {
        match event {
            RestoreEvent::Entered(committee) => self.on_entered(committee),
            RestoreEvent::Poll { applied, is_left_behind, peers } => {
                self.poll(applied, is_left_behind, peers, now)
            }
            RestoreEvent::Message { from, message } if self.peers.contains(&from) => {
                self.on_message(from, message, now)
            }
            RestoreEvent::Message { .. } => {}
            RestoreEvent::Found(chunks) => {
                self.download.iter_mut().for_each(|download| download.on_found(&chunks, now));
                self.fetch(now);
            }
            RestoreEvent::Invalid => self.abandon_download(now),
        }
        std::mem::take(&mut self.actions)
    }

    /// The newest committee that it has verified. Its validators are worth dialling.
    pub fn newest(&self) -> &Committee {
        self.survey.as_ref().map_or(&self.current, |survey| &survey.tip)
    }

    pub fn progress(&self) -> RestoreProgress {
        let download = self.download.as_ref().map(|Download { manifest, missing, .. }| {
            (manifest.epoch, manifest.chunks.len() - missing.len(), manifest.chunks.len())
        });
        RestoreProgress {
            network_slot: self.newest().opening().slot,
            is_anchored: self.anchor.is_reached(),
            download,
        }
    }

    fn on_entered(&mut self, committee: Committee) {
        self.actions.extend(self.anchor.observe(committee.opening()).err().map(RestoreAction::Halt));
        if self.offers.take_if(|offers| offers.epoch <= committee.epoch()).is_some() {
            self.download = None;
        }
        self.survey.take_if(|survey| survey.tip.epoch() <= committee.epoch());
        self.current = committee;
    }

    fn poll(&mut self, applied: Slot, is_left_behind: bool, mut peers: Vec<Ed25519Key>, now: Time) {
        self.shunned.retain(|_, until| now < *until);
        peers.retain(|peer| !self.shunned.contains_key(peer));
        peers.sort_unstable();
        self.peers = peers;
        if applied != self.applied.0 || self.survey.is_none() {
            self.applied = (applied, now);
        }
        if is_left_behind {
            self.survey.get_or_insert_with(|| Survey::new(self.current.clone(), self.anchor));
        }
        self.survey.iter_mut().for_each(|survey| survey.poll(&self.peers, now, &mut self.actions));
        if self.download.as_ref().is_some_and(|download| download.has_stalled(now)) {
            self.abandon_download(now);
        }
        let lacks_witness = self.policy.needs_witness && self.download.is_none();
        let is_hopeless = |offers: &mut Offers| {
            offers.is_hopeless(self.peers.len(), now) || lacks_witness && offers.is_stale(now)
        };
        if self.offers.take_if(is_hopeless).is_some() {
            (self.download, self.policy.unfinished) = (None, None);
        }
        if self.offers.is_none() {
            self.offers = self.target(now).map(|epoch| Offers::new(epoch, now));
        }
        self.offers.iter_mut().for_each(|offers| offers.poll(&self.peers, now, &mut self.actions));
        self.choose(now);
    }

    /// The epoch to skip to, if replay is not the way.
    fn target(&mut self, now: Time) -> Option<Epoch> {
        let survey = self.survey.as_ref().filter(|survey| survey.is_level && survey.anchor.is_reached())?;
        let (current, tip) = (self.current.epoch(), survey.tip.epoch());
        let is_stuck = tip > current && now >= self.applied.1 + STUCK_AFTER;
        let Some(max_replayed) = self.policy.max_replayed_epochs else {
            if is_stuck {
                self.applied.1 = now + 5 * STUCK_AFTER;
                self.actions.push(RestoreAction::Stranded(current));
            }
            return None;
        };
        let mut kept_from = self.peers.iter().map(|peer| survey.retention.get(peer));
        let is_pruned =
            tip > current && !self.peers.is_empty() && kept_from.all(|first| first > Some(&current));
        let unfinished = self.policy.unfinished.filter(|epoch| (current + 1..=tip).contains(epoch));
        (tip > current + max_replayed || is_pruned || is_stuck).then_some(unfinished.unwrap_or(tip))
    }

    fn on_message(&mut self, from: Ed25519Key, message: RestoreMessage, now: Time) {
        match (message, &mut self.survey, &mut self.offers, &mut self.download) {
            (RestoreMessage::Ends { ends, first_epoch }, Some(survey), ..) => {
                survey.on_ends(from, (ends, first_epoch), (self.scheme.as_ref(), now), &mut self.actions);
            }
            (RestoreMessage::Manifest(offer), _, Some(offers), _) => {
                offers.on_offer(from, offer);
                self.choose(now);
            }
            (RestoreMessage::Chunk { index, bytes }, _, _, Some(download))
                if !download.missing.is_empty() =>
            {
                match download.on_chunk(from, index, &bytes, now) {
                    Some(true) => self.actions.push(RestoreAction::KeepChunk { index, bytes }),
                    Some(false) => {}
                    None => self.shun(from, now),
                }
                self.fetch(now);
            }
            _ => {}
        }
    }

    /// Begins with the best offer, and changes over only to one that has more stake behind it.
    fn choose(&mut self, now: Time) {
        let (Some(offers), Some(Survey { tip, .. })) = (&self.offers, &self.survey) else { return };
        let Some(best) = offers.best(self.peers.len(), tip, now) else { return };
        if self.policy.needs_witness && offers.backing(best, tip) < tip.witness() {
            return;
        }
        let rank = |manifest| (offers.backing(manifest, tip), offers.sources(manifest).next().is_some());
        match &self.download {
            Some(download) if download.missing.is_empty() => {}
            Some(download) if rank(&download.manifest) >= rank(best) => self.fetch(now),
            _ => {
                self.actions.push(RestoreAction::Begin(best.clone()));
                self.download = Some(Download::new(best.clone(), now));
            }
        }
    }

    fn fetch(&mut self, now: Time) {
        let (Some(offers), Some(download)) = (&self.offers, &mut self.download) else { return };
        let manifest = download.manifest.clone();
        download.request(offers.sources(&manifest), now, &mut self.actions);
        self.actions.extend(download.missing.is_empty().then_some(RestoreAction::Verify(manifest.epoch)));
    }

    /// Those that offered it either lied or send nothing.
    fn abandon_download(&mut self, now: Time) {
        let Some((download, offers)) = self.download.take().zip(self.offers.as_ref()) else { return };
        offers
            .sources(&download.manifest)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|peer| self.shun(peer, now));
    }

    fn shun(&mut self, peer: Ed25519Key, now: Time) {
        self.shunned.insert(peer, now + SHUNNED_FOR);
        self.peers.retain(|other| *other != peer);
        self.offers.iter_mut().for_each(|offers| offers.withdraw(&peer));
    }
}
