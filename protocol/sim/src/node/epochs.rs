//! What a node makes anew for each epoch: from its disk after a restart, or from a checkpoint.

use std::collections::BTreeMap;

use sheaf_consensus::{Abridger, BlockRequest, Event, OUTSIDER, Recovered, Replica};
use sheaf_ledger::Ledger;
use sheaf_shred::{Assembler, Shredder};
use sheaf_types::{CertifiedCheckpoint, Committee, Ed25519Key, Opening, Time, ValidatorIndex};

use super::executor::Fingerprint;
use super::receipts::Receipts;
use super::routing::Mask;
use super::{Disk, Node, NodeId};
use crate::world::Env;
use crate::{Host, Milestone, Violation};

pub(super) struct Term {
    pub committee: Committee,
    pub me: ValidatorIndex,
    pub mask: Mask,
    pub replica: Replica,
    pub abridger: Abridger,
    pub assembler: Assembler,
    pub shredder: Shredder,
    pub receipts: Receipts,
    /// The blocks that each peer has been asked for.
    pub requested: BTreeMap<ValidatorIndex, Vec<BlockRequest>>,
    /// It has come to this epoch under a new identity key, by which its peers did not know it at first.
    pub is_renamed: bool,
}

impl Term {
    fn new(id: NodeId, host: Host, committee: Committee, recovered: Recovered, now: Time, env: &Env) -> Self {
        let me = host.seat(&committee).unwrap_or(OUTSIDER);
        let tips =
            recovered.delivered.last().map_or_else(|| committee.opening_tips(), |end| end.tips.clone());
        let abridger = Abridger::new(committee.clone(), me);
        Self {
            me,
            abridger: if env.cast.is_faulty(host) { abridger.sending_whole() } else { abridger },
            mask: Mask::new(id, host, &committee, env),
            replica: Replica::new(committee.clone(), me, env.scenario.pacing, recovered, now),
            assembler: Assembler::new(committee.clone(), me, &tips),
            shredder: Shredder::new(committee.clone()),
            receipts: Receipts::default(),
            requested: BTreeMap::new(),
            is_renamed: false,
            committee,
        }
    }

    pub fn recover(id: NodeId, host: Host, disk: &Disk, env: &Env) -> Result<(Self, Ledger), String> {
        let end = disk.epoch_ends.last().map(|end| &end.checkpoint);
        let committee = match end.and_then(Opening::after) {
            Some(opening) => {
                Committee::new(opening, env.keyring.scheme().as_ref()).map_err(|error| error.to_string())?
            }
            None => env.keyring.committee().clone(),
        };
        let ledger = Ledger::resume(committee.clone(), end.and_then(|end| end.handover.as_ref()), disk)?;
        let last = disk.slots_of(&committee).last();
        let applied = last.map(|record| ledger.report(record, &Fingerprint::after(record, host, env), None));
        let applied = applied.transpose().map_err(|error| error.to_string())?;
        let recovered = Recovered { applied, ..disk.recover(&committee) };
        Ok((Self::new(id, host, committee, recovered, Time::default(), env), ledger))
    }

    /// `None` for a node that is no validator.
    pub fn identity(&self) -> Option<Ed25519Key> {
        self.committee.members().get(self.me.as_usize()).map(|member| member.identity_key)
    }
}

impl Node {
    pub(super) fn enter_epoch(&mut self, end: &CertifiedCheckpoint, was_behind: bool, env: &mut Env) {
        let (validator, slot) = (self.host, end.checkpoint.slot);
        if self.disk.epoch_ends.last().is_none_or(|stored| stored.checkpoint != end.checkpoint) {
            env.audit.blame(validator, Violation::NotOnDisk { validator, slot, what: "the epoch's end" });
        }
        let committee = match self.committee().next(end, env.keyring.scheme().as_ref()) {
            Ok(committee) => committee,
            Err(error) => {
                return env
                    .audit
                    .blame(validator, Violation::Unrecoverable { validator, cause: error.to_string() });
            }
        };
        if was_behind {
            env.audit.reach(self.host, Milestone::EpochCatchUp);
        }
        self.ledger.enter(committee.clone());
        let recovered = Recovered { was_behind, ..Recovered::default() };
        let next = Term::new(self.id, self.host, committee, recovered, self.clock(env), env);
        let earlier = std::mem::replace(&mut self.term, next);
        self.term.mask.inherit(earlier.mask);
        let identity = self.term.identity().unwrap_or(self.identity);
        self.term.is_renamed = std::mem::replace(&mut self.identity, identity) != identity;
        self.events.clear();
        self.events.push_back(Event::Tick);
        self.events.extend((!self.mempool.is_empty()).then_some(Event::TransactionsWaiting));
        self.introduce_epoch(env);
        self.reroute(env);
    }

    pub(super) fn introduce_epoch(&mut self, env: &mut Env) {
        let (epoch, opening) = (self.epoch(), self.committee().opening());
        env.note(self.host, None, || format!("is in epoch {epoch}, which follows slot {}", opening.slot));
        env.audit.on_entered(self.host, self.committee());
        let synced = env.sync_time();
        self.dial_guardian_at(synced, env);
    }
}
