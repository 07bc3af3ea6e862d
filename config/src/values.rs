//! The kinds of value that settings take. An error says what was expected.

use std::{
    fmt::Display,
    net::SocketAddr,
    ops::RangeInclusive,
    time::{Duration, UNIX_EPOCH},
};

use serde_json::Value;

const SIZE_UNITS: [(&str, u64); 4] = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10), ("B", 1)];
const MAX_LIST_ITEMS: usize = 256;
const INTERVALS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(3600);

pub(crate) fn parse_choice<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    choices.iter().find(|(name, _)| *name == text).map(|(_, choice)| *choice).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| format!("`{name}`")).collect();
        format!("expected {}", names.join(" or "))
    })
}

pub(crate) fn show_choice<T: PartialEq>(value: T, choices: &[(&str, T)]) -> Value {
    choices.iter().find(|(_, choice)| *choice == value).map(|(name, _)| *name).into()
}

pub(crate) fn parse_interval(text: &str) -> Result<Duration, String> {
    let interval = humantime::parse_duration(text).ok().filter(|interval| INTERVALS.contains(interval));
    interval.ok_or_else(|| "expected a duration from 1ms to 1h, such as \"250ms\"".into())
}

pub(crate) fn show_interval(interval: Duration) -> Value {
    humantime::format_duration(interval).to_string().into()
}

/// Parses a time into milliseconds since 1970.
pub(crate) fn parse_time(text: &str) -> Result<u64, String> {
    let time = humantime::parse_rfc3339(text).ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    time.map(|since| since.as_millis() as u64)
        .ok_or_else(|| "expected a time in UTC, such as 2026-01-31T12:00:00Z".into())
}

pub(crate) fn show_time(time_ms: u64) -> Value {
    humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_millis(time_ms)).to_string().into()
}

pub(crate) fn parse_count(text: &str, allowed: RangeInclusive<usize>) -> Result<usize, String> {
    let count = text.parse().ok().filter(|count| allowed.contains(count));
    count.ok_or_else(|| format!("expected a number from {} to {}", allowed.start(), allowed.end()))
}

pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    let with_unit = SIZE_UNITS.iter().find_map(|(unit, scale)| Some((text.strip_suffix(unit)?, *scale)));
    let (number, scale) = with_unit.unwrap_or((text, 1));
    let size = number.trim_end().parse().ok().and_then(|number: u64| number.checked_mul(scale));
    size.ok_or_else(|| "expected a whole number of bytes, KiB, MiB or GiB, such as \"128MiB\"".into())
}

pub(crate) fn show_size(size: u64) -> Value {
    let (unit, scale) =
        SIZE_UNITS.into_iter().find(|(_, scale)| size.is_multiple_of(*scale)).unwrap_or(("B", 1));
    format!("{}{unit}", size / scale).into()
}

pub(crate) fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    text.parse()
        .map_err(|_| "expected an IP address and a port, such as \"127.0.0.1:7100\" or \"[::]:7000\"".into())
}

/// Takes a list of strings as TOML has it, or the bare items with commas between them.
pub(crate) fn parse_list<T>(text: &str, parse: fn(&str) -> Result<T, String>) -> Result<Vec<T>, String> {
    let items = serde_json::from_str::<Vec<String>>(text)
        .unwrap_or_else(|_| text.split_terminator(',').map(|item| item.trim().to_owned()).collect());
    if items.len() > MAX_LIST_ITEMS {
        return Err(format!("expected at most {MAX_LIST_ITEMS} items"));
    }
    items.iter().map(|item| parse(item)).collect()
}

pub(crate) fn show_list(items: &[impl Display]) -> Value {
    items.iter().map(ToString::to_string).collect()
}

/// An empty string stands for `None`.
pub(crate) fn parse_optional<T>(
    text: &str,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Option<T>, String> {
    (!text.is_empty()).then(|| parse(text)).transpose()
}

pub(crate) fn show_optional(value: Option<impl Display>) -> Value {
    value.map(|value| value.to_string()).unwrap_or_default().into()
}

pub(crate) fn is_host_and_port(address: &str) -> bool {
    address.rsplit_once(':').is_some_and(|(host, port)| {
        (1..=255).contains(&host.len())
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-[]:".contains(&byte))
            && port.parse::<u16>().is_ok_and(|port| port != 0)
    })
}
