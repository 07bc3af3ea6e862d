//! One view's prefix instance, reduced to the certificates that its four properties allow.
//!
//! After view 1 a vector is some ⊥s and at most one value, so a certificate is one of three [`Output`]s.
//!
//! - *Availability* allows a value only if an honest validator has input it.
//! - *Upper bound* says that if one low holds a value, every high holds it, whichever came first.
//! - *Validity* forces a low only where the honest inputs agree. A guardian lets its node choose the number of
//!   ⊥s, so the adversary can make any two inputs differ before their values. Validity then forbids nothing,
//!   and that number need not be kept.
//! - *Termination* promises outputs, and forbids none.
//!
//! One more fact is used: a first-round certificate is a quorum, so it takes two honest inputs. Votes in later
//! rounds are left out. They only raise watermarks, so a guardian that has not cast them signs all that one
//! that has would.

use crate::{Rule, Value, View};

const HONEST: u8 = 3;
const HONEST_IN_A_QUORUM: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    /// The high holds no value.
    Empty,
    /// The high holds this value, and the low does not.
    Carried(Value),
    /// Both hold this value.
    Decided(Value),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Values(u8);

impl Values {
    pub fn insert(&mut self, value: Value) {
        self.0 |= 1 << value as u8;
    }

    pub fn iter(self) -> impl Iterator<Item = Value> {
        Value::ALL.into_iter().filter(move |value| self.0 >> *value as u8 & 1 == 1)
    }
}

/// All that has been signed in a view. Who signed it is forgotten, as the stakes are equal and nothing that
/// verifies a certificate asks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct ViewRecord {
    /// Counted only as far as a quorum needs.
    pub honest_inputs: u8,
    input_values: Values,
    pub has_empty_output: bool,
    pub highs: Values,
    pub decided: Option<Value>,
    /// The value that the inputs alone decide, in view 1.
    pub unanimous: Option<Value>,
    /// The lowest view that an honest timeout names. A ticket made with a higher one can also be made with
    /// this one, as the faulty validator can name the higher.
    pub lowest_named: Option<View>,
}

impl ViewRecord {
    /// View 1 with all of its certificates from the start, since having one sooner never hinders the
    /// adversary. Either a low or an `early` is full and every high equals it, or the highs may differ.
    ///
    /// A guardian signs one input, and the faulty validator any. So the inputs decide `A` if enough of the three have
    /// input it, while validity rules out differing highs only if all three have.
    pub fn first_views(without: Option<Rule>) -> Vec<Self> {
        let needed = if without == Some(Rule::EverySigner) { HONEST - 1 } else { HONEST };
        let decided: &[Output] = &[Output::Decided(Value::A)];
        let contested: &[Output] = &[Output::Carried(Value::A), Output::Carried(Value::B)];
        let mut views = Vec::new();
        for inputs_of_a in 1..=HONEST {
            for outputs in [Some(decided), (inputs_of_a < HONEST).then_some(contested)].into_iter().flatten()
            {
                let mut view =
                    Self { unanimous: (inputs_of_a >= needed).then_some(Value::A), ..Self::default() };
                outputs.iter().for_each(|output| view.add_output(*output));
                views.extend((!views.contains(&view)).then_some(view));
            }
        }
        views
    }

    pub fn add_input(&mut self, value: Value) {
        self.honest_inputs = HONEST_IN_A_QUORUM.min(self.honest_inputs + 1);
        self.input_values.insert(value);
    }

    pub fn add_timeout(&mut self, named: View) {
        self.lowest_named = Some(self.lowest_named.map_or(named, |lowest| lowest.min(named)));
    }

    pub fn possible_outputs(self) -> impl Iterator<Item = Output> {
        let available =
            self.input_values.iter().flat_map(|value| [Output::Carried(value), Output::Decided(value)]);
        available
            .chain([Output::Empty])
            .filter(move |output| self.honest_inputs == HONEST_IN_A_QUORUM && self.keeps_upper_bound(*output))
    }

    fn keeps_upper_bound(self, output: Output) -> bool {
        match output {
            Output::Empty => self.decided.is_none(),
            Output::Carried(value) => self.decided.is_none_or(|decided| decided == value),
            Output::Decided(value) => !self.has_empty_output && self.highs.iter().all(|high| high == value),
        }
    }

    pub fn add_output(&mut self, output: Output) {
        match output {
            Output::Empty => self.has_empty_output = true,
            Output::Carried(value) => self.highs.insert(value),
            Output::Decided(value) => {
                self.highs.insert(value);
                self.decided = Some(value);
            }
        }
    }
}
