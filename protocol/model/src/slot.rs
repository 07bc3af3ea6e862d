//! The states of a slot, and all that the adversary can do in each.

use stateright::{Model, Property};

use crate::view::ViewRecord;
use crate::{Answer, Call, Guardian, High, Output, Rule, Ticket, Value, View, properties};

pub struct SlotModel {
    pub last_view: View,
    pub without: Option<Rule>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
    /// Kept sorted. The three have equal stakes and nothing else refers to them, so any order behaves alike.
    guardians: [Guardian; 3],
    /// From view 1.
    pub(crate) views: Vec<ViewRecord>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// `guardian` is a place in the sorted order, so it may mean another validator from step to step.
    Ask {
        guardian: usize,
        call: Call,
    },
    Certify {
        view: View,
        output: Output,
    },
}

impl State {
    pub(crate) fn view(&self, view: View) -> &ViewRecord {
        &self.views[usize::from(view) - 1]
    }

    fn view_mut(&mut self, view: View) -> &mut ViewRecord {
        &mut self.views[usize::from(view) - 1]
    }

    /// Asking either of two equal guardians leads to the same state.
    fn distinct_guardians(&self) -> impl Iterator<Item = usize> {
        (0..self.guardians.len()).filter(|place| !self.guardians[..*place].contains(&self.guardians[*place]))
    }

    fn highs_before(&self, view: View) -> impl Iterator<Item = High> {
        (1..view).flat_map(|view| self.view(view).highs.iter().map(move |value| High { view, value }))
    }

    /// The valid tickets for `view` that can be put together. Of those that carry the same certificate one is
    /// enough, as a guardian looks at nothing else in a valid ticket.
    fn tickets(&self, view: View, without: Option<Rule>) -> impl Iterator<Item = Ticket> {
        let before = view - 1;
        self.highs_before(view).filter_map(move |best| {
            if best.view == before {
                return Some(Ticket::Certified(best));
            }
            let honest = self.view(before).lowest_named?;
            let with_faulty = |faulty| Ticket::TimedOut { view: before, named: [honest, faulty], best };
            (1..before).map(with_faulty).find(|ticket| ticket.is_valid(without))
        })
    }

    /// Every call that the adversary has the certificates for. Any other is refused.
    fn calls(&self, view: View, without: Option<Rule>) -> impl Iterator<Item = Call> {
        self.tickets(view, without).flat_map(move |ticket| {
            let inputs = Value::ALL.map(|value| Call::Vote { view, round: 1, value, ticket });
            let nameable = self.highs_before(view).filter(move |_| self.view(view).has_empty_output);
            inputs.into_iter().chain(nameable.map(move |named| Call::Timeout { view, named, ticket }))
        })
    }
}

impl Model for SlotModel {
    type State = State;
    type Action = Step;

    fn init_states(&self) -> Vec<State> {
        let start = |first| {
            let mut views = vec![ViewRecord::default(); self.last_view.into()];
            views[0] = first;
            State { guardians: [Guardian::NEW; 3], views }
        };
        ViewRecord::first_views(self.without).into_iter().map(start).collect()
    }

    fn actions(&self, state: &State, steps: &mut Vec<Step>) {
        for view in 2..=self.last_view {
            steps.extend(state.view(view).possible_outputs().map(|output| Step::Certify { view, output }));
            for call in state.calls(view, self.without) {
                // A refusal yields no signature and can only raise a watermark, so it never helps.
                let signs = |guardian: &usize| {
                    let mut trial = state.guardians[*guardian];
                    trial.call(call, self.without) == Answer::Signed
                };
                steps.extend(
                    state.distinct_guardians().filter(signs).map(|guardian| Step::Ask { guardian, call }),
                );
            }
        }
    }

    fn next_state(&self, state: &State, step: Step) -> Option<State> {
        let mut next = state.clone();
        match step {
            Step::Certify { view, output } => next.view_mut(view).add_output(output),
            Step::Ask { guardian, call } => {
                match (next.guardians[guardian].call(call, self.without), call) {
                    (Answer::Signed, Call::Vote { view, value, .. }) => next.view_mut(view).add_input(value),
                    (Answer::Signed, Call::Timeout { view, named, .. }) => {
                        next.view_mut(view).add_timeout(named.view)
                    }
                    _ => return None,
                }
                next.guardians.sort_unstable();
            }
        }
        (next != *state).then_some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        properties::all()
    }
}
