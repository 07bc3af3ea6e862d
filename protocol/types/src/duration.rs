//! Durations as `250ms` for people, and as numbers in BCS so that a hash never depends on spelling.

use std::time::Duration;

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
        humantime_serde::deserialize(deserializer)
    } else {
        Duration::deserialize(deserializer)
    }
}
