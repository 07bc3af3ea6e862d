//! What prefix consensus promises about one view's results.

use std::collections::BTreeSet;

use sheaf_types::{Certificate, Committee, Entry, Stage, Vector, View};

use crate::timeline::show;

/// A promise of prefix consensus that some results break.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BrokenProperty {
    #[error("upper bound: the low {} is no prefix of the high {}", show(low), show(high))]
    UpperBound { low: Vector, high: Vector },
    #[error("validity: the honest inputs share {}, and a low is {}", show(shared), show(low))]
    Validity { shared: Vector, low: Vector },
    #[error("availability: no honest input has entry {position} of the high {}", show(high))]
    Availability { high: Vector, position: usize },
    #[error("the early result {} is no prefix of the low {}", show(early), show(low))]
    Early { early: Vector, low: Vector },
    #[error("the output {} ends where the honest inputs agree", show(.0))]
    EndsWithoutCause(Vector),
}

/// Collects one view's honest inputs and results.
pub struct PrefixProperties {
    view: View,
    inputs: BTreeSet<Vector>,
    earlies: BTreeSet<Vector>,
    lows: BTreeSet<Vector>,
    highs: BTreeSet<Vector>,
}

impl PrefixProperties {
    pub fn new(view: View) -> Self {
        let none = BTreeSet::new;
        Self { view, inputs: none(), earlies: none(), lows: none(), highs: none() }
    }

    pub fn add_honest_input(&mut self, input: Vector) {
        self.inputs.insert(input);
    }

    pub fn add_output(&mut self, low: Vector, high: Vector) {
        self.lows.insert(low);
        self.highs.insert(high);
    }

    /// Takes whatever result a verified certificate of this view carries.
    pub fn add_certificate(&mut self, certificate: &Certificate, committee: &Committee) {
        match committee.stage(certificate.position) {
            Some(Stage::Early) => drop(self.earlies.insert(certificate.low())),
            Some(Stage::Output) => self.add_output(certificate.low(), certificate.high()),
            // Unanimous inputs promise what an early result does.
            _ if certificate.committed_prefix(committee).is_some() => {
                self.earlies.insert(certificate.low());
            }
            _ => {}
        }
    }

    /// Checks all but termination. Every honest input that went into a result must have been added.
    pub fn check(&self) -> Result<(), BrokenProperty> {
        let shared = Vector::common_prefix(&self.inputs).unwrap_or_default();
        for low in &self.lows {
            if let Some(high) = self.highs.iter().find(|high| !high.starts_with(low)) {
                return Err(BrokenProperty::UpperBound { low: low.clone(), high: high.clone() });
            }
            if !low.starts_with(&shared) {
                return Err(BrokenProperty::Validity { shared, low: low.clone() });
            }
            if let Some(early) = self.earlies.iter().find(|early| !low.starts_with(early)) {
                return Err(BrokenProperty::Early { early: early.clone(), low: low.clone() });
            }
        }
        for high in &self.highs {
            if let Some(position) = (0..high.len()).find(|position| !self.is_available(high, *position)) {
                return Err(BrokenProperty::Availability { high: high.clone(), position });
            }
        }
        match self.lows.iter().chain(&self.highs).find(|output| self.ends_without_cause(output)) {
            Some(output) => Err(BrokenProperty::EndsWithoutCause(output.clone())),
            None => Ok(()),
        }
    }

    fn is_available(&self, high: &Vector, position: usize) -> bool {
        high[position] == Entry::Skip
            || self.inputs.iter().any(|input| input.get(position) == Some(&high[position]))
    }

    /// The validator ranked where a first view's output ends is demoted, so it must have earned that.
    fn ends_without_cause(&self, output: &Vector) -> bool {
        let next: BTreeSet<&Entry> = self.inputs.iter().filter_map(|input| input.get(output.len())).collect();
        self.view == View::FIRST && next.len() == 1
    }
}
