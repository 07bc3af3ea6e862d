//! Byte strings of any length: hex for people, plain bytes in BCS.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    if serializer.is_human_readable() {
        hex::serialize(bytes, serializer)
    } else {
        bytes.serialize(serializer)
    }
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    if deserializer.is_human_readable() {
        hex::deserialize(deserializer)
    } else {
        Vec::deserialize(deserializer)
    }
}
