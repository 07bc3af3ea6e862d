//! Lets a released encoding gain a last field, with `#[serde(with = "sheaf_types::appendix")]`.
//!
//! A field with its default value takes no bytes, so the released bytes keep their meaning. Any other value follows
//! a version byte. Only the end of the input shows that the field is absent, so nothing may be encoded after it.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const VERSION: u8 = 1;

pub fn serialize<T, S>(value: &T, serializer: S) -> Result<S::Ok, S::Error>
where
    T: Serialize + Default + PartialEq,
    S: Serializer,
{
    if *value == T::default() { serializer.serialize_unit() } else { (VERSION, value).serialize(serializer) }
}

pub fn deserialize<'de, T, D>(deserializer: D) -> Result<T, D::Error>
where
    T: Deserialize<'de> + Default + PartialEq,
    D: Deserializer<'de>,
{
    deserializer.deserialize_tuple(2, Appendix(PhantomData))
}

struct Appendix<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de> + Default + PartialEq> Visitor<'de> for Appendix<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a version byte and a value, or nothing")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<T, A::Error> {
        // Reading one byte can fail only at the end of the input.
        match fields.next_element::<u8>() {
            Ok(None) | Err(_) => Ok(T::default()),
            Ok(Some(VERSION)) => {
                let value = fields.next_element()?.filter(|value| *value != T::default());
                value.ok_or_else(|| Error::custom("an appendix is present but empty"))
            }
            Ok(Some(found)) => Err(Error::custom(format!(
                "an appendix has version {found}, and this build reads version {VERSION}"
            ))),
        }
    }
}
