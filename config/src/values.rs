//! The kinds of value that settings take. An error says what was expected.

use std::{
    fmt::Display,
    net::SocketAddr,
    ops::RangeInclusive,
    path::PathBuf,
    str::FromStr,
    time::{Duration, UNIX_EPOCH},
};

use serde_json::Value;

const SIZE_UNITS: [(&str, u64); 4] = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10), ("B", 1)];
/// This is the end of the year 9999, past which RFC 3339 has no dates.
const LAST_MILLISECOND: i64 = 253_402_300_799_999;
const MAX_LIST_ITEMS: usize = 256;
const INTERVALS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(3600);

/// How a value of type `T` is written in `node.toml` and after `--set`.
pub(crate) trait Syntax<T> {
    fn parse(&self, text: &str) -> Result<T, String>;
    fn show(&self, value: &T) -> Value;
}

type Parser<T> = fn(&str) -> Result<T, String>;

pub(crate) struct Choice<T: 'static>(pub &'static [(&'static str, T)]);
pub(crate) struct Boolean;
pub(crate) struct Count<T>(pub RangeInclusive<T>);
pub(crate) struct Interval;
/// A time as RFC 3339 writes it, in UTC or with an offset, which is held as milliseconds since 1970.
pub(crate) struct Timestamp;
pub(crate) struct Size<T>(pub Parser<T>);
pub(crate) struct Text<T>(pub Parser<T>);
/// A list of strings as TOML has it, or the bare items with commas between them.
pub(crate) struct List<T>(pub Parser<T>);
/// A value for which an empty string stands for `None`.
pub(crate) struct Optional<T>(pub Parser<T>);
pub(crate) struct OptionalPath;

impl<T: Copy + PartialEq> Syntax<T> for Choice<T> {
    fn parse(&self, text: &str) -> Result<T, String> {
        self.0.iter().find(|(name, _)| *name == text).map(|(_, choice)| *choice).ok_or_else(|| {
            let names: Vec<_> = self.0.iter().map(|(name, _)| format!("`{name}`")).collect();
            format!("expected {}", names.join(" or "))
        })
    }

    fn show(&self, value: &T) -> Value {
        self.0.iter().find(|(_, choice)| choice == value).map(|(name, _)| *name).into()
    }
}

impl Syntax<bool> for Boolean {
    fn parse(&self, text: &str) -> Result<bool, String> {
        Choice(&[("true", true), ("false", false)]).parse(text)
    }

    fn show(&self, value: &bool) -> Value {
        (*value).into()
    }
}

impl<T: Copy + PartialOrd + FromStr + Display + Into<Value>> Syntax<T> for Count<T> {
    fn parse(&self, text: &str) -> Result<T, String> {
        let count = text.parse().ok().filter(|count| self.0.contains(count));
        count.ok_or_else(|| format!("expected a number from {} to {}", self.0.start(), self.0.end()))
    }

    fn show(&self, count: &T) -> Value {
        (*count).into()
    }
}

impl Syntax<Duration> for Interval {
    fn parse(&self, text: &str) -> Result<Duration, String> {
        let interval = sheaf_types::parse_duration(text).filter(|interval| INTERVALS.contains(interval));
        interval.ok_or_else(|| "expected a duration from 1ms to 1h, such as \"250ms\"".into())
    }

    fn show(&self, interval: &Duration) -> Value {
        humantime::format_duration(*interval).to_string().into()
    }
}

impl Syntax<u64> for Timestamp {
    fn parse(&self, text: &str) -> Result<u64, String> {
        parse_time_ms(text).ok_or_else(|| {
            "expected a time from 1970 on, such as 2026-01-31T12:00:00Z or 2026-01-31T17:30:00+05:30".into()
        })
    }

    fn show(&self, time_ms: &u64) -> Value {
        humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_millis(*time_ms)).to_string().into()
    }
}

impl<T: Copy + TryInto<u64>> Syntax<T> for Size<T> {
    fn parse(&self, text: &str) -> Result<T, String> {
        self.0(text)
    }

    fn show(&self, size: &T) -> Value {
        let size = (*size).try_into().unwrap_or(u64::MAX);
        let (unit, scale) =
            SIZE_UNITS.into_iter().find(|(_, scale)| size.is_multiple_of(*scale)).unwrap_or(("B", 1));
        format!("{}{unit}", size / scale).into()
    }
}

impl<T: Display> Syntax<T> for Text<T> {
    fn parse(&self, text: &str) -> Result<T, String> {
        self.0(text)
    }

    fn show(&self, value: &T) -> Value {
        value.to_string().into()
    }
}

impl<T: Display> Syntax<Vec<T>> for List<T> {
    fn parse(&self, text: &str) -> Result<Vec<T>, String> {
        let items = serde_json::from_str::<Vec<String>>(text)
            .unwrap_or_else(|_| text.split_terminator(',').map(|item| item.trim().to_owned()).collect());
        if items.len() > MAX_LIST_ITEMS {
            return Err(format!("expected at most {MAX_LIST_ITEMS} items"));
        }
        items.iter().map(|item| self.0(item)).collect()
    }

    fn show(&self, items: &Vec<T>) -> Value {
        items.iter().map(ToString::to_string).collect()
    }
}

impl<T: Display> Syntax<Option<T>> for Optional<T> {
    fn parse(&self, text: &str) -> Result<Option<T>, String> {
        (!text.is_empty()).then(|| self.0(text)).transpose()
    }

    fn show(&self, value: &Option<T>) -> Value {
        value.as_ref().map(T::to_string).unwrap_or_default().into()
    }
}

impl Syntax<Option<PathBuf>> for OptionalPath {
    fn parse(&self, text: &str) -> Result<Option<PathBuf>, String> {
        Ok((!text.is_empty()).then(|| text.into()))
    }

    fn show(&self, path: &Option<PathBuf>) -> Value {
        path.as_ref().map(|path| path.display().to_string()).unwrap_or_default().into()
    }
}

fn parse_time_ms(text: &str) -> Option<u64> {
    let (local, offset_minutes) = match text.strip_suffix('Z') {
        Some(local) => (local, 0),
        None => {
            let (local, offset) = text.split_at_checked(text.len().checked_sub("+05:30".len())?)?;
            (local, parse_offset_minutes(offset)?)
        }
    };
    // The parser would pass over a second offset.
    local.ends_with(|last: char| last.is_ascii_digit()).then_some(()).filter(|()| !local.contains('+'))?;
    let as_if_utc = humantime::parse_rfc3339(&format!("{local}Z")).ok()?.duration_since(UNIX_EPOCH).ok()?;
    let time_ms = i64::try_from(as_if_utc.as_millis()).ok()? - offset_minutes * 60_000;
    u64::try_from(time_ms).ok().filter(|_| time_ms <= LAST_MILLISECOND)
}

fn parse_offset_minutes(offset: &str) -> Option<i64> {
    let &[sign @ (b'+' | b'-'), h1, h2, b':', m1, m2] = offset.as_bytes() else { return None };
    let digit = |byte: u8| char::from(byte).to_digit(10).map(i64::from);
    let (hours, minutes) = (10 * digit(h1)? + digit(h2)?, 10 * digit(m1)? + digit(m2)?);
    (hours < 24 && minutes < 60).then_some((60 * hours + minutes) * if sign == b'-' { -1 } else { 1 })
}

pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    let with_unit = SIZE_UNITS.iter().find_map(|(unit, scale)| Some((text.strip_suffix(unit)?, *scale)));
    let (number, scale) = with_unit.unwrap_or((text, 1));
    let size = number.trim_end().parse().ok().and_then(|number: u64| number.checked_mul(scale));
    size.ok_or_else(|| "expected a whole number of bytes, KiB, MiB or GiB, such as \"128MiB\"".into())
}

pub(crate) fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    text.parse()
        .map_err(|_| "expected an IP address and a port, such as \"127.0.0.1:7100\" or \"[::]:7000\"".into())
}

pub(crate) fn is_host_and_port(address: &str) -> bool {
    address.rsplit_once(':').is_some_and(|(host, port)| {
        (1..=255).contains(&host.len())
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-[]:".contains(&byte))
            && port.parse::<u16>().is_ok_and(|port| port != 0)
    })
}
