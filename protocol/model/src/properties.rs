//! What must always hold, and what must be reachable for that to mean anything.

use stateright::Property;

use crate::{SlotModel, State, Value};

type Claim = Property<SlotModel>;

pub const NO_FORK: &str = "every decision is for the same value";

pub(crate) fn all() -> Vec<Claim> {
    vec![
        Claim::always(NO_FORK, |_, state| {
            let first = decisions(state).next();
            decisions(state).all(|value| Some(value) == first)
        }),
        // So it begins with whatever a node delivered on the strength of a low or an `early`.
        Claim::always("a decided value is a high of view 1", |_, state| {
            decisions(state).all(|value| state.view(1).highs.iter().any(|high| high == value))
        }),
        Claim::sometimes("the inputs decide, and so does the last view", |model, state| {
            state.view(1).unanimous.is_some() && state.view(model.last_view).decided.is_some()
        }),
        Claim::sometimes("every view decides", |_, state| {
            state.views.iter().all(|view| view.decided.is_some())
        }),
        Claim::sometimes("only the last view decides, and for A", |_, state| {
            is_decided_last(state, Value::A)
        }),
        Claim::sometimes("only the last view decides, and for B", |_, state| {
            is_decided_last(state, Value::B)
        }),
        Claim::sometimes("one view yields rival tickets and a timeout", |_, state| {
            state.views.iter().any(|view| view.highs.iter().count() == 2 && view.lowest_named.is_some())
        }),
        Claim::sometimes("timeouts alone lead to a decision in the last view", |model, state| {
            (2..model.last_view).all(|view| state.view(view).highs.iter().next().is_none())
                && state.view(model.last_view).decided.is_some()
        }),
        Claim::sometimes(
            "a view decides, the next only times out, and the next decides again",
            |_, state| {
                state.view(1).decided.is_none()
                    && state.views.windows(3).any(|views| {
                        views[0].decided.is_some()
                            && views[1].highs.iter().next().is_none()
                            && views[2].decided.is_some()
                    })
            },
        ),
        Claim::sometimes("a value is carried in one view and its rival decided later", |_, state| {
            state.view(2).highs.iter().eq([Value::A]) && decisions(state).any(|value| value == Value::B)
        }),
    ]
}

fn decisions(state: &State) -> impl Iterator<Item = Value> {
    state.views.iter().flat_map(|view| view.unanimous.into_iter().chain(view.decided))
}

fn is_decided_last(state: &State, value: Value) -> bool {
    decisions(state).count() == 1 && state.views.last().is_some_and(|view| view.decided == Some(value))
}
