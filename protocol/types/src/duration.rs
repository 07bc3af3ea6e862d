//! Durations as `250ms` for people, and as numbers in BCS so that a hash never depends on spelling.

use std::time::Duration;

use humantime_serde::re::humantime;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub fn serialize<S: Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    if serializer.is_human_readable() {
        humantime_serde::serialize(duration, serializer)
    } else {
        duration.serialize(serializer)
    }
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    if deserializer.is_human_readable() {
        let expected = "expected a duration such as 250ms or 10s";
        parse(&String::deserialize(deserializer)?).ok_or_else(|| serde::de::Error::custom(expected))
    } else {
        // Serde's own form would carry surplus nanoseconds over, and so give one value two encodings.
        match Deserialize::deserialize(deserializer)? {
            (seconds, nanos @ 0..1_000_000_000) => Ok(Duration::new(seconds, nanos)),
            _ => Err(serde::de::Error::custom("a duration has a second or more of nanoseconds")),
        }
    }
}

/// Reads a duration such as `1m 30s`. It adds the terms up here, because `humantime` panics on some sums that overflow.
pub fn parse(text: &str) -> Option<Duration> {
    let (mut rest, mut sum) = (text.trim(), Duration::ZERO);
    loop {
        let after_number = rest.trim_start_matches(|c: char| !c.is_alphabetic());
        let after_unit = after_number.trim_start_matches(char::is_alphabetic);
        sum = sum.checked_add(humantime::parse_duration(rest.strip_suffix(after_unit)?).ok()?)?;
        if after_unit.is_empty() {
            return Some(sum);
        }
        rest = after_unit.trim_start();
    }
}
