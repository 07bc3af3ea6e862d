//! Takes one slot from view to view until a certificate decides it.

use std::sync::Arc;

use sheaf_types::{
    Basis, Certificate, Committee, Position, Round, SignRequest, Signed, Signers, Slot, Stage, Ticket, Time,
    Timeout, ValidatorIndex, Value, Vector, View, Vote,
};

use super::hold::{Hold, HoldPolicy};
use super::later_view::{LaterView, ViewProgress};
use crate::Offence;
use crate::prefix::{Advance, Instance, Patience};
use crate::replica::{Message, Outbox, Presence, Record};

/// What a slot needs from the replica round it.
pub(crate) struct Context<'a> {
    pub committee: &'a Committee,
    pub me: ValidatorIndex,
    pub now: Time,
    pub presence: &'a Presence,
    /// `None` while this node may not yet sign in the slot. It still listens, and may learn the decision.
    pub ranking: Option<&'a [ValidatorIndex]>,
    /// The lanes that the slot does not wait for. Like the ranking, they are certain once this node may sign.
    pub deferred: &'a Signers,
    pub holds: &'a mut HoldPolicy,
    pub outbox: &'a mut Outbox,
}

pub(crate) struct Agreement {
    instance: Instance,
    /// `None` in the first view.
    later: Option<LaterView>,
    /// The certificate that ended this view with no value, until the timeout is requested.
    empty_output: Option<Arc<Certificate>>,
    has_timed_out: bool,
    /// When to stop holding out for a better certificate.
    patience_ends: Option<Time>,
    hold: Option<Hold>,
    has_new_votes: bool,
    /// The longest prefix of the value that is known.
    committed: Value,
    decision: Option<Arc<Certificate>>,
    /// This node's latest messages, to repeat for a peer that missed them.
    last_vote: Option<Vote>,
    last_timeout: Option<Timeout>,
    /// Where this node last asked to vote.
    voted_at: Option<Position>,
    /// When it asked, until the guardian answers.
    asked_at: Option<Time>,
    /// Validators that sent something invalid. Each costs one wasted verification a slot, and no more.
    distrusted: Signers,
}

impl Agreement {
    pub fn new(slot: Slot, committee: &Committee) -> Self {
        Self {
            instance: Instance::new(slot, View::FIRST, committee),
            later: None,
            empty_output: None,
            has_timed_out: false,
            patience_ends: None,
            hold: None,
            has_new_votes: false,
            committed: Value::default(),
            decision: None,
            last_vote: None,
            last_timeout: None,
            voted_at: None,
            asked_at: None,
            distrusted: Signers::default(),
        }
    }

    fn view(&self) -> View {
        self.instance.position().view
    }

    pub fn committed(&self) -> &Value {
        &self.committed
    }

    pub fn decision(&self) -> Option<&Arc<Certificate>> {
        self.decision.as_ref()
    }

    pub fn wants_block_input(&self) -> bool {
        self.view() == View::FIRST && self.instance.wants_input()
    }

    pub fn latest_messages(&self) -> impl Iterator<Item = Message> {
        let ticket = self.later.as_ref().map(|later| Message::Ticket(later.progress.ticket.clone()));
        let (vote, timeout) =
            (self.last_vote.clone().map(Message::Vote), self.last_timeout.clone().map(Message::Timeout));
        [ticket, vote, timeout].into_iter().flatten()
    }

    pub fn on_message(&mut self, from: ValidatorIndex, message: Message, cx: &mut Context<'_>) {
        if self.distrusted.contains(from) || self.decision.is_some() {
            return;
        }
        let is_vote = matches!(message, Message::Vote(_));
        let is_valid = match message {
            Message::Vote(vote) => vote.signer == from && self.on_vote(vote, cx),
            Message::Ticket(ticket) => self.on_ticket(from, ticket, cx),
            Message::Timeout(timeout) => timeout.signer == from && self.on_timeout(timeout, cx),
            Message::Decision(certificate) => self.on_decision(certificate, cx),
            _ => true,
        };
        if !is_valid {
            self.distrusted.insert(from);
            cx.outbox.distrust(from, if is_vote { Offence::BadVote } else { Offence::FalseCertificate });
        }
    }

    pub fn drop_unchecked_votes(&mut self, signer: ValidatorIndex, committee: &Committee) {
        self.hold.iter_mut().for_each(|hold| hold.drop_vote_of(signer));
        self.instance.drop_unchecked_votes(signer, committee);
    }

    /// Takes this node's own message from the guardian: a fresh one, or its last before a restart.
    pub fn on_signed(&mut self, signed: Signed, cx: &mut Context<'_>) {
        match signed {
            Signed::Vote(vote) => {
                if let Some(asked_at) = self.asked_at.take() {
                    cx.holds.on_signed_after(cx.now - asked_at);
                }
                if vote.position.view == self.view() && self.voted_at < Some(vote.position) {
                    self.instance.resume(&vote);
                    self.voted_at = Some(vote.position);
                }
                self.last_vote = Some(vote.clone());
                self.on_vote(vote, cx);
            }
            Signed::Timeout(timeout) => {
                self.last_timeout = Some(timeout.clone());
                if timeout.view() == self.view() {
                    self.has_timed_out = true;
                    self.count_timeout(timeout, cx);
                }
            }
        }
    }

    /// Returns to the view that this node was in before a restart.
    pub fn resume(&mut self, progress: ViewProgress, cx: &mut Context<'_>) {
        self.enter_view(progress, cx);
    }

    pub fn input_blocks(&mut self, input: Vector, cx: &mut Context<'_>) {
        self.request_vote(Basis::Input(input), None, cx);
    }

    /// Does whatever the votes and the time now allow. Returns when to call again at the latest.
    pub fn advance(&mut self, cx: &mut Context<'_>) -> Option<Time> {
        if self.decision.is_none() {
            self.count_votes(cx);
        }
        if let Some(decision) = &self.decision {
            self.hold.take().into_iter().for_each(|hold| hold.review(decision.position, cx.now, cx.holds));
            return None;
        }
        let ticket_deadline = cx.ranking.and_then(|ranking| self.sign_what_is_due(ranking, cx));
        [self.patience_ends, self.hold_deadline(), ticket_deadline].into_iter().flatten().min()
    }

    fn on_vote(&mut self, vote: Vote, cx: &Context<'_>) -> bool {
        self.has_new_votes = true;
        let is_second = (vote.position.view, vote.position.round) == (View::FIRST, Round(2));
        let hold = if is_second && self.expects_unanimity(cx) { self.begin_hold(cx) } else { None };
        let counted_now = match hold {
            Some(hold) => hold.keep(vote),
            None => Some(vote),
        };
        // A vote for a later view is dropped: its sender's ticket comes first, and both are repeated.
        counted_now.is_none_or(|vote| self.instance.add(vote, cx.committee))
    }

    /// Returns the slot's hold, which begins now unless it has before or the holds are paused.
    fn begin_hold(&mut self, cx: &Context<'_>) -> Option<&mut Hold> {
        if self.hold.is_none() {
            self.hold = Hold::begin(self.instance.position().slot, cx.holds, cx.now, cx.committee);
        }
        self.hold.as_mut()
    }

    fn hold_deadline(&self) -> Option<Time> {
        self.hold.as_ref()?.deadline()
    }

    /// Whether this node is still in the first round, and has no reason to think that any input will be late or differ.
    fn expects_unanimity(&self, cx: &Context<'_>) -> bool {
        let is_prompt = |validator: ValidatorIndex| match validator == cx.me {
            true => cx.ranking.is_some(),
            false => cx.presence.is_connected(validator) && !cx.deferred.contains(validator),
        };
        self.instance.position().round == Round::FIRST
            && self
                .instance
                .missing_for_unanimity(cx.committee)
                .is_some_and(|mut missing| missing.all(is_prompt))
    }

    /// Decides on unanimous inputs, or waits a little for them. Returns whether the usual rounds are to wait.
    fn try_unanimous_round(&mut self, cx: &mut Context<'_>) -> bool {
        let advance = self.instance.certify_unanimity(cx.committee);
        self.act_on(advance, cx);
        if self.decision.is_some() {
            return true;
        }
        if self.expects_unanimity(cx) {
            if self.instance.has_quorum_of_inputs(cx.committee) {
                self.begin_hold(cx);
            }
            if self.hold_deadline().is_some_and(|end| cx.now < end) {
                return true;
            }
        }
        for vote in self.hold.as_mut().map(Hold::give_up).unwrap_or_default() {
            self.on_message(vote.signer, Message::Vote(vote), cx);
        }
        false
    }

    fn on_ticket(&mut self, from: ValidatorIndex, ticket: Ticket, cx: &mut Context<'_>) -> bool {
        let could_be_input = ticket.view() == self.view()
            && self.instance.wants_input()
            && self.later.as_ref().is_some_and(|later| later.has_use_for_ticket(from, cx));
        if ticket.view() <= self.view() && !could_be_input {
            return true;
        }
        let Ok(value) = ticket.verify(cx.committee) else { return false };
        if ticket.view() > self.view() {
            self.move_on(ticket.clone(), cx);
        }
        if let Some(later) = &mut self.later {
            later.hear(from, ticket, value);
        }
        true
    }

    fn on_timeout(&mut self, timeout: Timeout, cx: &mut Context<'_>) -> bool {
        let is_new = self.later.as_ref().is_some_and(|later| !later.has_timeout_from(timeout.signer));
        if timeout.view() != self.view() || !is_new {
            return true;
        }
        let is_valid = timeout.verify(cx.committee).is_ok();
        if is_valid {
            self.count_timeout(timeout, cx);
        }
        is_valid
    }

    fn on_decision(&mut self, certificate: Arc<Certificate>, cx: &Context<'_>) -> bool {
        let is_valid =
            certificate.decided_value(cx.committee).is_some() && certificate.verify(cx.committee).is_ok();
        if is_valid {
            self.decision = Some(certificate);
        }
        is_valid
    }

    fn count_timeout(&mut self, timeout: Timeout, cx: &mut Context<'_>) {
        // Its sender has stopped voting, so its certificate may be the only output that this node gets.
        self.on_result(timeout.empty.clone(), cx);
        if let Some(ticket) = self.later.as_mut().and_then(|later| later.add_timeout(timeout, cx.committee)) {
            self.move_on(ticket, cx);
        }
    }

    fn count_votes(&mut self, cx: &mut Context<'_>) {
        let is_overdue = self.patience_ends.is_some_and(|end| end <= cx.now);
        let has_hold_ended = self.hold_deadline().is_some_and(|end| end <= cx.now);
        let has_news = std::mem::take(&mut self.has_new_votes) || is_overdue || has_hold_ended;
        if !has_news {
            return;
        }
        if self.try_unanimous_round(cx) {
            self.patience_ends = None;
            return;
        }
        // Later views have no fast path to protect.
        let patience = if is_overdue || self.view() > View::FIRST { Patience::Spent } else { Patience::Wait };
        let before = self.instance.position();
        let advance = self.instance.advance(patience, cx.committee);
        let continued = self.patience_ends.filter(|_| self.instance.position() == before);
        let grace = cx.committee.parameters().delta / 4;
        self.patience_ends = advance.held_back.then(|| continued.unwrap_or(cx.now + grace));
        self.act_on(advance, cx);
    }

    fn act_on(&mut self, advance: Advance, cx: &mut Context<'_>) {
        advance.forgers.iter().for_each(|forger| cx.outbox.distrust(*forger, Offence::BadSignature));
        if let Some(certificate) = advance.result {
            self.on_result(certificate, cx);
        }
    }

    /// Acts on a verified certificate of this view that carries a result.
    fn on_result(&mut self, certificate: Arc<Certificate>, cx: &mut Context<'_>) {
        self.learn(&certificate, cx.committee);
        if cx.committee.stage(certificate.position) != Some(Stage::Output) {
            return;
        }
        self.instance.finish();
        if certificate.high_value(cx.committee).is_some() {
            self.move_on(Ticket::Certified(certificate), cx);
        } else if !self.has_timed_out {
            self.empty_output = Some(certificate);
        }
    }

    fn learn(&mut self, certificate: &Arc<Certificate>, committee: &Committee) {
        if certificate.decided_value(committee).is_some() {
            self.decision = Some(certificate.clone());
        } else if let Some(prefix) = certificate.committed_prefix(committee)
            && prefix.len() > self.committed.len()
        {
            self.committed = prefix;
        }
    }

    /// Enters the view of a verified ticket, unless the ticket's certificate decides the slot.
    fn move_on(&mut self, ticket: Ticket, cx: &mut Context<'_>) {
        self.learn(ticket.best(), cx.committee);
        if self.decision.is_some() {
            return;
        }
        let known = self.later.as_ref().map(|later| &later.progress.best);
        let best =
            known.filter(|known| known.position > ticket.best().position).unwrap_or(ticket.best()).clone();
        let progress = ViewProgress { ticket, best };
        cx.outbox.persist(Record::Progress(progress.clone()));
        cx.outbox.broadcast(Message::Ticket(progress.ticket.clone()));
        self.enter_view(progress, cx);
    }

    fn enter_view(&mut self, progress: ViewProgress, cx: &Context<'_>) {
        let ticket = progress.ticket.clone();
        self.instance = Instance::new(ticket.slot(), ticket.view(), cx.committee);
        (self.empty_output, self.has_timed_out, self.patience_ends) = (None, false, None);
        let later = self.later.insert(LaterView::new(progress, cx.now, cx.committee));
        if let Some(value) = ticket.best().high_value(cx.committee) {
            later.hear(cx.me, ticket, value);
        }
    }

    /// Returns how long it is waiting for a ticket, if it is.
    fn sign_what_is_due(&mut self, ranking: &[ValidatorIndex], cx: &mut Context<'_>) -> Option<Time> {
        if let Some(justification) = self.instance.pending_vote().cloned() {
            let ticket = self.later.as_ref().map(|later| later.progress.ticket.clone());
            self.request_vote(Basis::Justified(justification), ticket, cx);
        }
        let later = self.later.as_mut()?;
        if let Some(empty) = self.empty_output.take() {
            let ViewProgress { ticket, best } = later.progress.clone();
            self.has_timed_out = true;
            cx.outbox.sign(SignRequest::Timeout { ticket, empty, best });
        } else if self.instance.wants_input() {
            let (input, ticket) = match later.input(ranking, cx) {
                Ok(input) => input,
                Err(deadline) => return Some(deadline),
            };
            // The guardian will prefer this ticket's view from now on, so this node must be able to name it.
            if ticket.best().position > later.progress.best.position {
                later.progress.best = ticket.best().clone();
                cx.outbox.persist(Record::Progress(later.progress.clone()));
            }
            self.request_vote(Basis::Input(input), Some(ticket), cx);
        }
        None
    }

    fn request_vote(&mut self, basis: Basis, ticket: Option<Ticket>, cx: &mut Context<'_>) {
        let position = self.instance.position();
        self.instance.mark_voted();
        (self.voted_at, self.asked_at) = (Some(position), Some(cx.now));
        cx.outbox.sign(SignRequest::Vote { position, basis, ticket });
    }
}
