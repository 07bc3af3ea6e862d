//! Shares the consensus thread among peers. See "Costly peers" in docs/protocol.md.
//!
//! Each peer has a token bucket of its own, which no other can drain. One that has spent it borrows from a pool, in
//! the order of start-time fair queueing, so a small borrower goes before a large one. Validators and guests have a
//! pool each. A frame that can be paid for in neither way waits, and is never dropped for that.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use sheaf_types::{Time, ValidatorIndex};

/// The validators' own buckets together get one part in this many of the thread, and so does their pool.
const VALIDATOR_PARTS: u32 = 4;
/// The guests' own buckets together get at most one part in this many.
const GUEST_PARTS: u32 = 8;
const GUEST_POOL_PARTS: u32 = 16;
/// A guest's own share is worked out as if there were at least this many.
const MIN_GUESTS: usize = 64;
/// A peer may save up its own share for this long.
const OWN_BURST: Duration = Duration::from_secs(1);
const POOL_BURST: Duration = Duration::from_millis(250);
/// All that guests take is also paid for from one bucket, of one part in this many. That is no less than their shares
/// and their pool, but its burst is short, so they cannot all spend their savings at once and hold up the votes.
const ALL_GUESTS_PARTS: u32 = 5;
const ALL_GUESTS_BURST: Duration = Duration::from_millis(100);

/// Accounts go by the peers' numbers in one epoch. A new guest takes over a departed one's, and so gains nothing by a
/// new key. Each waiting frame keeps its permit, so the transport bounds the queues and stalls their senders.
pub(crate) struct FairQueue<Frame> {
    validators: usize,
    accounts: Vec<Account>,
    /// The validators' pool comes first, and then the guests'.
    pools: [Pool; 2],
    all_guests_paid_up: Time,
    /// No queue here is empty.
    waiting: BTreeMap<ValidatorIndex, VecDeque<Frame>>,
}

#[derive(Clone, Default)]
struct Account {
    /// By this time the peer's own share will have paid for all that it has been charged.
    paid_up: Time,
    /// This is the peer's place in its pool's order. It moves back by whatever the peer borrows.
    turn: Duration,
}

#[derive(Default)]
struct Pool {
    paid_up: Time,
    /// This is the turn of the last borrower. A peer that has not borrowed for a while starts from here.
    turn: Duration,
}

impl<Frame> FairQueue<Frame> {
    pub fn new(validators: usize) -> Self {
        let accounts = vec![Account::default(); validators];
        let (pools, all_guests_paid_up, waiting) = Default::default();
        Self { validators, accounts, pools, all_guests_paid_up, waiting }
    }

    /// Returns the frame if it may be handled now, and otherwise keeps it.
    pub fn admit(&mut self, peer: ValidatorIndex, frame: Frame, now: Time) -> Option<Frame> {
        self.accounts.resize(self.accounts.len().max(peer.as_usize() + 1), Account::default());
        let is_first_to_borrow = || !self.waiting.keys().any(|other| self.pool(*other) == self.pool(peer));
        if !self.waiting.contains_key(&peer)
            && self.due_at(peer) <= now
            && (self.can_pay_at(peer) <= now || is_first_to_borrow())
        {
            return Some(frame);
        }
        self.waiting.entry(peer).or_default().push_back(frame);
        None
    }

    /// Returns a frame whose wait is over. It must be charged for before the next is taken.
    pub fn take_due(&mut self, now: Time) -> Option<Frame> {
        let due = self.waiting.keys().copied().filter(|peer| self.due_at(*peer) <= now);
        let peer = due.min_by_key(|peer| {
            let (account, must_borrow) = (&self.accounts[peer.as_usize()], self.can_pay_at(*peer) > now);
            (self.pool(*peer), must_borrow.then_some(account.turn), account.paid_up)
        })?;
        let mut queue = self.waiting.remove(&peer)?;
        let frame = queue.pop_front();
        if !queue.is_empty() {
            self.waiting.insert(peer, queue);
        }
        frame
    }

    /// Charges a peer for a frame that was admitted.
    pub fn charge(&mut self, peer: ValidatorIndex, work: Duration, now: Time) {
        let guests = (self.accounts.len() - self.validators).max(MIN_GUESTS);
        let (own_parts, pool_parts) = if self.is_guest(peer) {
            self.all_guests_paid_up = self.all_guests_paid_up.max(now) + work * ALL_GUESTS_PARTS;
            (GUEST_PARTS * guests as u32, GUEST_POOL_PARTS)
        } else {
            (VALIDATOR_PARTS * self.validators as u32, VALIDATOR_PARTS)
        };
        let (can_pay, pool) = (self.can_pay_at(peer) <= now, self.pool(peer));
        let (account, pool) = (&mut self.accounts[peer.as_usize()], &mut self.pools[pool]);
        if can_pay {
            account.paid_up = account.paid_up.max(now) + work * own_parts;
        } else {
            pool.paid_up = pool.paid_up.max(now) + work * pool_parts;
            pool.turn = pool.turn.max(account.turn);
            account.turn = pool.turn + work;
        }
    }

    /// Drops a peer's waiting frames, as those in flight are lost with their connection. Its debt stays.
    pub fn forget(&mut self, peer: ValidatorIndex) {
        self.waiting.remove(&peer);
    }

    pub fn deadline(&self) -> Option<Time> {
        self.waiting.keys().map(|peer| self.due_at(*peer)).min()
    }

    fn is_guest(&self, peer: ValidatorIndex) -> bool {
        peer.as_usize() >= self.validators
    }

    fn pool(&self, peer: ValidatorIndex) -> usize {
        self.is_guest(peer).into()
    }

    fn can_pay_at(&self, peer: ValidatorIndex) -> Time {
        Time(self.accounts[peer.as_usize()].paid_up.0.saturating_sub(OWN_BURST))
    }

    fn can_borrow_at(&self, peer: ValidatorIndex) -> Time {
        Time(self.pools[self.pool(peer)].paid_up.0.saturating_sub(POOL_BURST))
    }

    fn due_at(&self, peer: ValidatorIndex) -> Time {
        let affordable_at = self.can_pay_at(peer).min(self.can_borrow_at(peer));
        let guests_may_go_at = Time(self.all_guests_paid_up.0.saturating_sub(ALL_GUESTS_BURST));
        if self.is_guest(peer) { affordable_at.max(guests_may_go_at) } else { affordable_at }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Queue = FairQueue<(ValidatorIndex, Duration)>;

    const MILLISECOND: Duration = Duration::from_millis(1);

    /// Each of `peers` sends a frame that costs `work` in every millisecond. Returns what each has cost in ten seconds.
    fn spend(peers: &[(u16, Duration)]) -> Vec<Duration> {
        let (mut queue, mut spent) = (Queue::new(10), BTreeMap::<u16, Duration>::new());
        for now in (0..10_000).map(|elapsed| Time(elapsed * MILLISECOND)) {
            for &(peer, work) in peers {
                let mut admitted = queue.admit(ValidatorIndex(peer), (ValidatorIndex(peer), work), now);
                while let Some((peer, work)) = admitted.take().or_else(|| queue.take_due(now)) {
                    queue.charge(peer, work, now);
                    *spent.entry(peer.0).or_default() += work;
                }
            }
            assert!(queue.deadline().is_none_or(|due| due > now));
        }
        peers.iter().map(|(peer, _)| spent[peer]).collect()
    }

    #[test]
    fn greedy_validators_get_their_own_shares_and_equal_parts_of_the_pool() {
        // A fortieth of the thread and a third of a quarter of it make 1,083 ms, beside the bursts.
        for spent in spend(&[(1, MILLISECOND), (2, 5 * MILLISECOND), (3, 20 * MILLISECOND)]) {
            assert!((1_080..1_200).contains(&spent.as_millis()), "{spent:?}");
        }
    }

    #[test]
    fn a_validator_that_needs_twice_its_share_gets_it_beside_greedy_ones() {
        let spent = spend(&[(1, MILLISECOND / 20), (2, 5 * MILLISECOND), (3, 5 * MILLISECOND)]);
        assert!(spent[0] >= 497 * MILLISECOND, "{spent:?}");
    }

    #[test]
    fn guests_that_save_up_cannot_spend_it_all_at_once() {
        let (mut queue, work, now) = (Queue::new(10), 15 * MILLISECOND, Time(Duration::from_secs(60)));
        let mut is_admitted = |peer: &ValidatorIndex| {
            queue.admit(*peer, (*peer, work), now).inspect(|_| queue.charge(*peer, work, now)).is_some()
        };
        assert_eq!((10..74).map(ValidatorIndex).filter(&mut is_admitted).count(), 2);
        assert!(is_admitted(&ValidatorIndex(1)));
        assert_eq!(queue.deadline(), Some(now + 50 * MILLISECOND));
    }

    #[test]
    fn any_number_of_guests_get_a_fifth_of_the_thread_and_none_of_the_validators_pool() {
        let guests = (10..138).rev().map(|guest| (guest, MILLISECOND / 10));
        let spent = spend(&[(1, MILLISECOND / 4)].into_iter().chain(guests).collect::<Vec<_>>());
        assert_eq!(spent[0], 2_500 * MILLISECOND);
        assert!(spent[1..].iter().sum::<Duration>() < 2_050 * MILLISECOND);
    }
}
