//! Which snapshots a node keeps ready for its peers. Anyone may ask, so what they can cost is bounded here.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use sheaf_types::{Epoch, Time};

use super::{Manifest, Offer};

const PLACES: usize = 2;
/// A snapshot that nobody has asked about for this long is dropped.
const KEPT_FOR: Duration = Duration::from_secs(60);

/// Snapshots are made when asked for, one at a time, and for half of the time at most.
pub struct SnapshotCache<Body> {
    ready: BTreeMap<Epoch, Stocked<Body>>,
    /// The one being made, and since when.
    making: Option<(Epoch, Time)>,
    rests_until: Time,
    /// The newest that could not be made. Those before it cannot be either.
    unavailable: Epoch,
}

struct Stocked<Body> {
    manifest: Arc<Manifest>,
    body: Body,
    used_at: Time,
}

impl<Body> Default for SnapshotCache<Body> {
    fn default() -> Self {
        Self { ready: BTreeMap::new(), making: None, rests_until: Time::default(), unavailable: Epoch(0) }
    }
}

impl<Body> SnapshotCache<Body> {
    /// The answer to a peer, and whether to start making the snapshot. Only the `current` epoch's may take
    /// another's place, so requests for old ones cannot keep it from a newcomer.
    pub fn offer(&mut self, epoch: Epoch, current: Epoch, now: Time) -> (Offer, bool) {
        if let Some(stocked) = self.ready.get_mut(&epoch) {
            stocked.used_at = now;
            return (Offer::Ready(stocked.manifest.clone()), false);
        }
        let is_full = self.ready.len() >= PLACES;
        if epoch <= self.unavailable || epoch > current || (is_full && epoch < current) {
            return (Offer::Absent(epoch), false);
        }
        if self.making.is_some() || now < self.rests_until {
            return (Offer::Preparing(epoch), false);
        }
        let least_used = self.ready.iter().max_by_key(|(_, stocked)| Reverse(stocked.used_at));
        if let Some(evicted) = least_used.map(|(epoch, _)| *epoch).filter(|_| is_full) {
            self.ready.remove(&evicted);
        }
        self.making = Some((epoch, now));
        (Offer::Preparing(epoch), true)
    }

    /// `None` if the node has no such snapshot to give.
    pub fn on_made(&mut self, made: Option<(Manifest, Body)>, now: Time) {
        let Some((epoch, began)) = self.making.take() else { return };
        self.rests_until = now + (now - began);
        match made {
            Some((manifest, body)) => {
                self.ready.insert(epoch, Stocked { manifest: Arc::new(manifest), body, used_at: now });
            }
            None => self.unavailable = epoch,
        }
    }

    /// The disk was full, say. It is tried again after a long rest.
    pub fn on_failed(&mut self, now: Time) {
        (self.making, self.rests_until) = (None, now + KEPT_FOR);
    }

    /// The body of a snapshot that has this chunk.
    pub fn body(&mut self, epoch: Epoch, index: u32, now: Time) -> Option<&Body> {
        let stocked = self.ready.get_mut(&epoch)?;
        stocked.used_at = now;
        stocked.manifest.chunks.get(index as usize).map(|_| &stocked.body)
    }

    pub fn sweep(&mut self, now: Time) {
        self.ready.retain(|_, stocked| now < stocked.used_at + KEPT_FOR);
    }
}

#[cfg(test)]
mod tests {
    use sheaf_types::Digest;

    use super::*;

    const CURRENT: Epoch = Epoch(9);

    fn at(seconds: u64) -> Time {
        Time(Duration::from_secs(seconds))
    }

    /// Takes a second.
    fn stock(cache: &mut SnapshotCache<()>, epoch: Epoch, start: u64) {
        assert_eq!(cache.offer(epoch, CURRENT, at(start)), (Offer::Preparing(epoch), true));
        cache.on_made(Some((Manifest { epoch, chunks: vec![Digest([0; 32])] }, ())), at(start + 1));
    }

    #[test]
    fn one_is_made_at_a_time_with_as_long_a_rest_after_it() {
        let mut cache = SnapshotCache::<()>::default();
        assert!(cache.offer(Epoch(1), CURRENT, at(0)).1);
        assert!(!cache.offer(Epoch(2), CURRENT, at(1)).1);
        cache.on_made(None, at(5));
        assert_eq!(cache.offer(Epoch(2), CURRENT, at(9)), (Offer::Preparing(Epoch(2)), false));
        assert_eq!(cache.offer(Epoch(1), CURRENT, at(10)), (Offer::Absent(Epoch(1)), false));
        assert_eq!(cache.offer(CURRENT + 1, CURRENT, at(10)), (Offer::Absent(CURRENT + 1), false));
        assert!(cache.offer(Epoch(2), CURRENT, at(10)).1);
    }

    #[test]
    fn one_that_failed_is_tried_again_later() {
        let mut cache = SnapshotCache::default();
        cache.offer(CURRENT, CURRENT, at(0));
        cache.on_failed(at(1));
        assert!(!cache.offer(CURRENT, CURRENT, at(30)).1);
        stock(&mut cache, CURRENT, 61);
    }

    #[test]
    fn only_the_current_epoch_takes_the_place_of_another_and_spares_the_one_in_use() {
        let mut cache = SnapshotCache::default();
        stock(&mut cache, Epoch(1), 0);
        stock(&mut cache, Epoch(2), 2);
        assert!(cache.body(Epoch(1), 0, at(4)).is_some() && cache.body(Epoch(1), 1, at(4)).is_none());
        assert_eq!(cache.offer(Epoch(3), CURRENT, at(5)).0, Offer::Absent(Epoch(3)));
        stock(&mut cache, CURRENT, 5);
        assert!(cache.ready.keys().eq(&[Epoch(1), CURRENT]));
        cache.sweep(at(65));
        assert!(cache.ready.keys().eq(&[CURRENT]));
    }
}
