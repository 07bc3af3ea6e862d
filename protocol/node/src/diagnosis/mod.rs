//! Says why a node is not committing, certifying or signing as it should.
//!
//! Of several troubles it names the one to mend first: the node's own parts, then its peers, then what follows from
//! either. It is a function and no machine, as it must answer while any machine is stuck.

mod milestones;
mod problem;
mod waits;

use std::time::Duration;

use sheaf_consensus::{ReplicaStatus, RestoreProgress};
use sheaf_types::{Committee, Parameters, Signers, Slot, Time, ValidatorIndex};

pub use self::milestones::Milestones;
pub use self::problem::{Problem, Seconds, Shortfall};
pub use self::waits::Waits;

/// No healthy disk, guardian or application takes this long over one call, whatever Δ is.
const SHORTEST_BLOCK_LIMIT: Duration = Duration::from_secs(3);

/// A call that the application has yet to answer.
#[derive(Clone, Debug)]
pub struct ApplicationWait {
    /// This tells an operator which application it is.
    pub application: String,
    pub call: &'static str,
    pub lasted: Duration,
    /// Why the call cannot be made, with the remedy. It is `None` if the call is merely unanswered.
    pub cause: Option<String>,
}

impl ApplicationWait {
    pub fn problem(&self) -> Option<Problem> {
        let (application, call, since) = (self.application.clone(), self.call, Seconds(self.lasted));
        match self.cause.clone() {
            Some(cause) => Some(Problem::ApplicationAway { application, call, since, cause }),
            None => (self.lasted > SHORTEST_BLOCK_LIMIT).then_some(Problem::ApplicationStalled {
                application,
                call,
                since,
            }),
        }
    }
}

/// What the transport knows of a validator.
#[derive(Clone, Debug, Default)]
pub struct Contact {
    pub is_connected: bool,
    /// Why the last connection was refused, by either end.
    pub refusal: Option<String>,
}

/// How a running node stands.
#[derive(Clone)]
pub struct Vitals {
    pub now: Time,
    pub committee: Committee,
    pub me: ValidatorIndex,
    pub idle_interval: Duration,
    pub applied: Slot,
    pub replica: ReplicaStatus,
    pub restore: RestoreProgress,
    pub awaits_snapshot: bool,
    pub milestones: Milestones,
    /// One for each validator.
    pub contacts: Vec<Contact>,
    pub has_guests: bool,
    /// The names of the validators that slots no longer wait for.
    pub deferred: Vec<String>,
    /// The threads that are in the middle of a step, and for how long they have been.
    pub busy: Vec<(&'static str, Duration)>,
    pub application: Option<ApplicationWait>,
    pub oldest_transaction_at: Option<Time>,
}

/// Returns for how long a healthy node can go without applying a slot.
pub fn stall_limit(idle_interval: Duration, parameters: &Parameters) -> Duration {
    2 * idle_interval + 12 * parameters.delta
}

impl Vitals {
    pub fn diagnose(&self) -> Option<Problem> {
        let steps = [
            Self::own_parts,
            Self::connections,
            Self::catching_up,
            Self::signing,
            Self::committing,
            Self::certifying,
            Self::speed,
        ];
        steps.into_iter().find_map(|step| step(self))
    }

    /// Says whether this node reaches a quorum, counting itself.
    pub fn reaches_quorum(&self) -> bool {
        self.shortfall(|validator| self.is_reached(validator)).is_none()
    }

    /// Says whether the network has got further than this node shows, be it catching up or held up by its own parts.
    pub fn is_behind(&self) -> bool {
        let is_stuck = self.replica.decided > self.applied && self.quiet() > self.longest_pause();
        is_stuck || self.replica.is_syncing || self.restore.download.is_some()
    }

    fn own_parts(&self) -> Option<Problem> {
        let limit = SHORTEST_BLOCK_LIMIT.max(12 * self.committee.parameters().delta);
        let mut stuck = self
            .busy
            .iter()
            .filter(|(_, lasted)| *lasted > limit)
            .map(|(thread, lasted)| (*thread, Seconds(*lasted)));
        let stuck_in = |wanted| stuck.clone().find(|(thread, _)| *thread == wanted).map(|(_, since)| since);
        // A stuck disk holds up the application and the other threads too.
        stuck_in("storage")
            .map(Problem::DiskStalled)
            .or_else(|| self.application.as_ref()?.problem())
            .or_else(|| stuck_in("guardian").map(Problem::GuardianStalled))
            .or_else(|| stuck.next().map(|(thread, since)| Problem::ThreadStalled { thread, since }))
    }

    fn connections(&self) -> Option<Problem> {
        // Decisions can come through other nodes, so too few connections matter only once nothing commits.
        let shortfall = self.shortfall(|validator| self.is_reached(validator))?;
        let is_alone = !self.has_guests && !self.contacts.iter().any(|contact| contact.is_connected);
        match (self.milestones.applied_at, self.is_validator()) {
            (Some(at), _) if self.now - at <= self.longest_pause() => None,
            (_, false) if is_alone => Some(Problem::NoPeers(shortfall.absent.join(", "))),
            // Peers that are ahead show that the network goes on without those that this node lacks.
            _ if self.replica.is_syncing || self.restore.download.is_some() => None,
            (_, false) if self.quiet() <= self.stall_limit() => None,
            _ => Some(Problem::NoQuorumConnected(shortfall)),
        }
    }

    fn catching_up(&self) -> Option<Problem> {
        let (count, since) = (self.replica.blocks_awaiting_repair, Seconds(self.quiet()));
        let network = self.replica.network_slot.max(self.restore.network_slot);
        if let Some((epoch, fetched, chunks)) = self.restore.download {
            Some(Problem::Restoring { epoch, fetched, chunks })
        } else if self.awaits_snapshot {
            Some(Problem::AwaitingSnapshot)
        } else if let Some(epoch) = self.milestones.stranded {
            Some(Problem::Stranded(epoch))
        } else if count > 0 && self.replica.decided > self.applied && since.0 > self.stall_limit() {
            Some(Problem::BlocksMissing { count, since })
        } else if self.replica.is_syncing {
            Some(Problem::CatchingUp { applied: self.applied, network })
        } else {
            (!self.restore.is_anchored).then_some(Problem::WaypointNotReached)
        }
    }

    fn signing(&self) -> Option<Problem> {
        let Milestones { not_signing, refusal, own_block_at, certified_at, .. } = &self.milestones;
        // One refusal is normal after a failover. It matters only if nothing has come of this node since.
        let is_fruitless = self.now - (*own_block_at).min(*certified_at) > self.stall_limit();
        let refusal = refusal.as_ref().filter(|(_, at)| is_fruitless && self.now - *at <= self.stall_limit());
        let refused = || refusal.map(|(refusal, _)| format!("the guardian refuses: {refusal}"));
        not_signing.clone().or_else(refused).map(Problem::NotSigning)
    }

    fn committing(&self) -> Option<Problem> {
        if self.quiet() <= self.stall_limit() {
            return self.milestones.applied_at.is_none().then_some(Problem::NothingCommitted);
        }
        let votes =
            self.milestones.participation.votes.as_ref().filter(|(slot, _)| *slot > self.replica.decided);
        let lacks_votes =
            votes.and_then(|(slot, voters)| Some(Problem::NoQuorumVoting(*slot, self.lacking(voters)?)));
        // At an epoch's end there is no slot to vote in, and all wait for its checkpoint.
        lacks_votes
            .or_else(|| self.lacks_signatures())
            .or(Some(Problem::NotCommitting(Seconds(self.quiet()))))
    }

    fn certifying(&self) -> Option<Problem> {
        let Milestones { certified_at, steady_since, ledger_time: (_, moved_at), .. } = self.milestones;
        let [uncertified, still] = [certified_at, moved_at].map(|at| self.now - at.max(steady_since));
        if still > self.stall_limit() {
            return Some(Problem::LedgerTimeStalled(Seconds(still)));
        }
        // Ledger time may run at half speed.
        let is_late = uncertified > 2 * self.committee.parameters().checkpoint_interval + self.stall_limit();
        is_late.then(|| self.lacks_signatures().unwrap_or(Problem::NoCheckpoint(Seconds(uncertified))))
    }

    fn speed(&self) -> Option<Problem> {
        let Milestones { own_block_at, steady_since, ref waits, .. } = self.milestones;
        let omitted = self.now - own_block_at.max(steady_since);
        if self.is_validator() && omitted > 2 * self.stall_limit() {
            return Some(Problem::BlocksOmitted(Seconds(omitted)));
        }
        let connected = self.committee.validators().filter(|peer| self.is_reached(*peer));
        let slow =
            connected.map(|peer| self.committee.name(peer)).filter(|name| waits.is_slow(name, self.now));
        // Its last waits are remembered for a while, but there is nothing left for an operator to do.
        let slow = slow.filter(|name| !self.deferred.iter().any(|deferred| deferred == name));
        if let Some((wait, name)) = slow.map(|name| (waits.of(name, self.now), name)).max() {
            return Some(Problem::SlowValidator { name: name.to_owned(), wait, rest: waits.rest(self.now) });
        }
        let waited = self.now - self.oldest_transaction_at?.max(steady_since);
        (waited > 3 * self.stall_limit()).then_some(Problem::TransactionsWaiting(Seconds(waited)))
    }

    /// Only validators hear each other's signatures.
    fn lacks_signatures(&self) -> Option<Problem> {
        let (slot, signers) =
            self.milestones.participation.checkpoint.as_ref().filter(|_| self.is_validator())?;
        Some(Problem::NotCertifying(*slot, self.lacking(signers)?))
    }

    fn lacking(&self, signers: &Signers) -> Option<Shortfall> {
        self.shortfall(|validator| signers.contains(validator))
    }

    /// Returns `None` if those who are present are a quorum.
    fn shortfall(&self, is_present: impl Fn(ValidatorIndex) -> bool) -> Option<Shortfall> {
        let committee = &self.committee;
        let (present, absent): (Vec<_>, Vec<_>) = committee.validators().partition(|each| is_present(*each));
        let (present, needed) =
            (present.into_iter().map(|each| committee.stake(each)).sum(), committee.quorum());
        let describe = |validator: ValidatorIndex| {
            let (name, stake) = (committee.name(validator), committee.stake(validator));
            match self.contacts.get(validator.as_usize()).and_then(|contact| contact.refusal.as_ref()) {
                Some(refusal) => format!("{name} (stake {stake}; refused: {refusal})"),
                None => format!("{name} (stake {stake})"),
            }
        };
        (present < needed).then(|| Shortfall {
            present,
            needed,
            absent: absent.into_iter().map(describe).collect(),
        })
    }

    fn is_reached(&self, validator: ValidatorIndex) -> bool {
        validator == self.me
            || self.contacts.get(validator.as_usize()).is_some_and(|contact| contact.is_connected)
    }

    fn is_validator(&self) -> bool {
        self.committee.contains(self.me)
    }

    /// Returns the time since a slot was applied, or since the start.
    fn quiet(&self) -> Duration {
        self.now - self.milestones.applied_at.unwrap_or_default()
    }

    /// Returns the longest time between two slots of an idle network that is well.
    fn longest_pause(&self) -> Duration {
        self.idle_interval + 2 * self.committee.parameters().delta
    }

    fn stall_limit(&self) -> Duration {
        stall_limit(self.idle_interval, self.committee.parameters())
    }
}
