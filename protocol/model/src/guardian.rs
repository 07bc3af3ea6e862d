//! The signing rules for one slot, from view 2 on. A test runs them beside the real guardian's.

use crate::{High, Rule, Ticket, Value, View};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    /// `value` is the input's, and matters in round 1 only. A later round's vote is taken to be justified.
    Vote { view: View, round: u8, value: Value, ticket: Ticket },
    /// Comes with a certificate that `view` ended with no value.
    Timeout { view: View, named: High, ticket: Ticket },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Answer {
    Signed,
    /// The stored message, which tells the adversary nothing new.
    Repeated,
    BeforeLastVote,
    TimedOut,
    NoTicket,
    InvalidCertificate,
    InvalidInput,
    BelowPreferredView,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Guardian {
    last_voted: (View, u8),
    timed_out: View,
    preferred_view: View,
}

impl Guardian {
    /// Votes in view 1 leave watermarks that no later call is below, so they need no record.
    pub const NEW: Self = Self { last_voted: (1, 0), timed_out: 0, preferred_view: 1 };

    pub fn call(&mut self, call: Call, without: Option<Rule>) -> Answer {
        let outcome = match call {
            Call::Vote { view, round, value, ticket } => self.vote((view, round), value, ticket, without),
            Call::Timeout { view, named, ticket } => self.time_out(view, named.view, ticket, without),
        };
        outcome.err().unwrap_or(Answer::Signed)
    }

    fn vote(
        &mut self,
        at: (View, u8),
        value: Value,
        ticket: Ticket,
        without: Option<Rule>,
    ) -> Result<(), Answer> {
        let (view, round) = at;
        require(at != self.last_voted, Answer::Repeated)?;
        require(at > self.last_voted, Answer::BeforeLastVote)?;
        require(view > self.timed_out, Answer::TimedOut)?;
        self.admit(view, ticket, without)?;
        if round == 1 && without != Some(Rule::InputMatchesTicket) {
            require(value == ticket.best().value, Answer::InvalidInput)?;
        }
        self.last_voted = at;
        Ok(())
    }

    fn time_out(
        &mut self,
        view: View,
        named: View,
        ticket: Ticket,
        without: Option<Rule>,
    ) -> Result<(), Answer> {
        require(view != self.timed_out, Answer::Repeated)?;
        require(view > self.timed_out, Answer::TimedOut)?;
        require(view >= self.last_voted.0, Answer::BeforeLastVote)?;
        self.admit(view, ticket, without)?;
        require(named < view, Answer::InvalidCertificate)?;
        if without != Some(Rule::PreferredView) {
            require(named >= self.preferred_view, Answer::BelowPreferredView)?;
        }
        self.timed_out = view;
        Ok(())
    }

    fn admit(&mut self, view: View, ticket: Ticket, without: Option<Rule>) -> Result<(), Answer> {
        require(ticket.view() == view, Answer::NoTicket)?;
        require(ticket.is_valid(without), Answer::InvalidCertificate)?;
        self.preferred_view = self.preferred_view.max(ticket.best().view);
        Ok(())
    }
}

fn require(condition: bool, otherwise: Answer) -> Result<(), Answer> {
    if condition { Ok(()) } else { Err(otherwise) }
}
