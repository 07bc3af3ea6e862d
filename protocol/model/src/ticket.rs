//! Values, and the tickets that lead to them.

use crate::Rule;

pub type View = u8;

/// The rules only ever compare values for equality, so three stand for all. Take any run that decides two
/// different highs of view 1: call one `A` and every other high `B`, and it is a run of this model that
/// still forks. All that view 1 never output is `Invented` in the same way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Value {
    A,
    B,
    Invented,
}

impl Value {
    pub const ALL: [Self; 3] = [Self::A, Self::B, Self::Invented];
}

/// A last-round certificate whose high holds a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct High {
    pub view: View,
    pub value: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ticket {
    Certified(High),
    /// Timeouts for `view` from two validators, which is a witness set. More could only raise the highest
    /// view named, to one that the faulty validator can name by itself.
    TimedOut {
        view: View,
        named: [View; 2],
        best: High,
    },
}

impl Ticket {
    /// The view to which it admits.
    pub fn view(self) -> View {
        match self {
            Self::Certified(High { view, .. }) | Self::TimedOut { view, .. } => view + 1,
        }
    }

    pub fn best(self) -> High {
        let (Self::Certified(best) | Self::TimedOut { best, .. }) = self;
        best
    }

    pub(crate) fn is_valid(self, without: Option<Rule>) -> bool {
        let Self::TimedOut { view, named, best } = self else { return true };
        let is_named = match without {
            Some(Rule::HighestNamedView) => named.contains(&best.view),
            _ => best.view == named[0].max(named[1]),
        };
        is_named && best.view < view
    }
}
