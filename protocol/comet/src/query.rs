//! CometBFT's language for picking transactions and blocks by their events, as in `transfer.amount > 5 AND tx.height = 7`.

use std::cmp::Ordering;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use crate::timestamp::parse_time;

/// CometBFT takes no longer query.
const MAX_QUERY_BYTES: usize = 512;

/// A list of conditions, each of which some attribute must meet.
#[derive(Clone, Debug, PartialEq)]
pub struct EventQuery(Vec<Condition>);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum QueryError {
    #[error("maximum query length exceeded")]
    TooLong,
    #[error("failed to parse query: offset {offset}: expected {expected}")]
    Syntax { offset: usize, expected: &'static str },
}

#[derive(Clone, Debug, PartialEq)]
struct Condition {
    /// This is an event's type, a dot, and an attribute's key.
    tag: String,
    test: Test,
}

#[derive(Clone, Debug, PartialEq)]
enum Test {
    Exists,
    Is(String),
    Contains(String),
    /// The attribute must stand in one of these orders to the operand.
    Compare(&'static [Ordering], Operand),
}

#[derive(Clone, Debug, PartialEq)]
enum Operand {
    Number(Decimal),
    Date(Duration),
    Time(Duration),
}

/// Amounts outgrow any float. Without needless zeros, the fields' own order is the numbers'.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Decimal {
    whole_digits: usize,
    whole: String,
    fraction: String,
}

const OPERATORS: [(&str, &[Ordering]); 5] = [
    ("<=", &[Ordering::Less, Ordering::Equal]),
    (">=", &[Ordering::Greater, Ordering::Equal]),
    ("<", &[Ordering::Less]),
    (">", &[Ordering::Greater]),
    ("=", &[Ordering::Equal]),
];

impl EventQuery {
    /// Says whether each condition is met by one of `attributes`, which are an event's type, a key and a value.
    pub fn matches<'a>(&self, attributes: impl Iterator<Item = (&'a str, &'a str, &'a str)> + Clone) -> bool {
        self.0.iter().all(|condition| attributes.clone().any(|attribute| condition.is_met_by(attribute)))
    }

    /// Returns the tags that must have exactly some text, with that text. An index can find those.
    pub fn equalities(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().filter_map(|Condition { tag, test }| match test {
            Test::Is(value) => Some((tag.as_str(), value.as_str())),
            _ => None,
        })
    }

    /// Splits off the conditions that bound `height_tag` by a whole number. Returns the heights, and what is left.
    pub fn split_heights(mut self, height_tag: &str) -> (RangeInclusive<u64>, Self) {
        let (mut low, mut high) = (0, u64::MAX);
        self.0.retain(|condition| {
            let bound = condition.test.whole_bound().filter(|_| condition.tag == height_tag);
            let Some((orders, height)) = bound else { return true };
            let margin = u64::from(!orders.contains(&Ordering::Equal));
            if !orders.contains(&Ordering::Less) {
                low = low.max(height.saturating_add(margin));
            }
            if !orders.contains(&Ordering::Greater) {
                high = high.min(height.saturating_sub(margin));
            }
            false
        });
        (low..=high, self)
    }

    /// Says whether [`EventQuery::equalities`] are all of its conditions.
    pub fn has_only_equalities(&self) -> bool {
        self.equalities().count() == self.0.len()
    }
}

impl Condition {
    fn is_met_by(&self, (kind, key, value): (&str, &str, &str)) -> bool {
        let rest = self.tag.strip_prefix(kind);
        if rest.and_then(|rest| rest.strip_prefix('.')) != Some(key) {
            return rest == Some("") && self.test == Test::Exists;
        }
        match &self.test {
            Test::Exists => true,
            Test::Is(text) => value == text,
            Test::Contains(text) => value.contains(text),
            Test::Compare(orders, operand) => {
                operand.order_of(value).is_some_and(|order| orders.contains(&order))
            }
        }
    }
}

impl Test {
    fn whole_bound(&self) -> Option<(&'static [Ordering], u64)> {
        match self {
            Self::Is(text) => Some((&[Ordering::Equal], text.parse().ok()?)),
            Self::Compare(orders, Operand::Number(number)) if number.fraction.is_empty() => {
                Some((orders, if number.whole.is_empty() { 0 } else { number.whole.parse().ok()? }))
            }
            _ => None,
        }
    }
}

impl Operand {
    fn order_of(&self, value: &str) -> Option<Ordering> {
        match self {
            Self::Number(number) => Some(Decimal::at_start_of(value)?.0.cmp(number)),
            Self::Date(date) => Some(parse_date(value)?.cmp(date)),
            Self::Time(time) => Some(parse_time(value)?.cmp(time)),
        }
    }
}

impl Decimal {
    /// Reads the number with which `text` begins, as in `100stake`, and returns the rest too.
    fn at_start_of(text: &str) -> Option<(Self, &str)> {
        fn digits(text: &str) -> (&str, &str) {
            text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
        }
        let (whole, rest) = Some(digits(text)).filter(|(whole, _)| !whole.is_empty())?;
        let (fraction, rest) = rest.strip_prefix('.').map_or(("", rest), digits);
        let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
        Some((Self { whole_digits: whole.len(), whole: whole.into(), fraction: fraction.into() }, rest))
    }
}

fn parse_date(text: &str) -> Option<Duration> {
    parse_time(&format!("{text}T00:00:00Z"))
}

impl FromStr for EventQuery {
    type Err = QueryError;

    fn from_str(text: &str) -> Result<Self, QueryError> {
        if text.len() > MAX_QUERY_BYTES {
            return Err(QueryError::TooLong);
        }
        let mut parser = Parser(text);
        let conditions = parser.conditions();
        conditions
            .map(Self)
            .map_err(|expected| QueryError::Syntax { offset: text.len() - parser.0.len(), expected })
    }
}

/// Holds the text that is left. An error says what should have come next.
struct Parser<'a>(&'a str);

impl<'a> Parser<'a> {
    fn conditions(&mut self) -> Result<Vec<Condition>, &'static str> {
        let mut conditions = Vec::new();
        loop {
            let tag = self.take_while(|letter| letter.is_alphanumeric() || "_.-".contains(letter));
            if tag.is_empty() {
                return Err("a tag, such as transfer.sender");
            }
            conditions.push(Condition { tag: tag.into(), test: self.test()? });
            if !self.skip("AND") {
                return if self.0.is_empty() { Ok(conditions) } else { Err("AND, or the end") };
            }
        }
    }

    fn test(&mut self) -> Result<Test, &'static str> {
        if self.skip("EXISTS") {
            return Ok(Test::Exists);
        }
        if self.skip("CONTAINS") {
            return self.quoted().map(Test::Contains);
        }
        let operator = OPERATORS.into_iter().find(|(sign, _)| self.skip(sign));
        let (sign, orders) = operator.ok_or("=, <, <=, >, >=, CONTAINS or EXISTS")?;
        if sign == "=" && self.0.trim_start().starts_with('\'') {
            return self.quoted().map(Test::Is);
        }
        self.operand().map(|operand| Test::Compare(orders, operand))
    }

    fn operand(&mut self) -> Result<Operand, &'static str> {
        let is_in_word = |letter: char| !letter.is_whitespace();
        if self.skip("DATE") {
            return parse_date(self.take_while(is_in_word))
                .map(Operand::Date)
                .ok_or("a date, such as 2026-01-31");
        }
        if self.skip("TIME") {
            return parse_time(self.take_while(is_in_word)).map(Operand::Time).ok_or("an RFC 3339 time");
        }
        let (number, rest) =
            Decimal::at_start_of(self.0).ok_or("a number, a DATE, a TIME, or 'text' after =")?;
        self.0 = rest;
        Ok(Operand::Number(number))
    }

    fn quoted(&mut self) -> Result<String, &'static str> {
        self.0 = self.0.trim_start();
        let quoted = self.0.strip_prefix('\'').and_then(|rest| rest.split_once('\''));
        let (text, rest) = quoted.ok_or("text in single quotes")?;
        self.0 = rest;
        Ok(text.into())
    }

    fn skip(&mut self, word: &str) -> bool {
        self.0 = self.0.trim_start();
        self.0.strip_prefix(word).map(|rest| self.0 = rest).is_some()
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let text = self.0.trim_start();
        let taken;
        (taken, self.0) = text.split_at(text.find(|letter| !belongs(letter)).unwrap_or(text.len()));
        taken
    }
}
