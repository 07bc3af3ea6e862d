//! A JSON-RPC call's arguments, which CometBFT spells one way in JSON and another in a URL.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode;
use serde::de::{Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Value, value::RawValue};

/// No method takes as many, which leaves room to name the one that is wrong.
const MAX_ARGUMENTS: usize = 8;
/// Browsers' libraries add this name to a URL to get past caches.
const CACHE_BUSTER: &str = "_";

/// An argument is malformed, unknown or repeated.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadArgument(String);

impl BadArgument {
    fn new(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

pub struct Arguments {
    is_url: bool,
    /// Each argument is as it was written, without JSON's quotes.
    written: BTreeMap<&'static str, Vec<u8>>,
}

/// How JSON holds an argument's bytes.
#[derive(Clone, Copy)]
pub enum Encoding {
    Base64,
    Hex,
}

/// The names of a method's arguments, in the order that a list has them.
type Names = &'static [&'static str];

impl Arguments {
    /// Reads a query and a form.
    pub fn of_url(method: &str, names: Names, sources: [&[u8]; 2]) -> Result<Self, BadArgument> {
        let mut arguments = Self { is_url: true, written: BTreeMap::new() };
        let pairs = sources.into_iter().flat_map(|source| source.split(|byte| *byte == b'&'));
        for pair in pairs.filter(|pair| !pair.is_empty()) {
            let mut halves = pair.splitn(2, |byte| *byte == b'=');
            let name = String::from_utf8_lossy(halves.next().unwrap_or_default());
            let no_value = || BadArgument::new(format!("`{name:.64}` has no value; write NAME=VALUE"));
            let value = halves
                .next()
                .ok_or_else(no_value)?
                .iter()
                .map(|byte| if *byte == b'+' { b' ' } else { *byte });
            if name != CACHE_BUSTER {
                arguments.add(method, names, &name, percent_decode(&Vec::from_iter(value)).collect())?;
            }
        }
        Ok(arguments)
    }

    pub fn of_json(method: &str, names: Names, json: Option<&RawValue>) -> Result<Self, BadArgument> {
        let mut arguments = Self { is_url: false, written: BTreeMap::new() };
        let Some(json) = json else { return Ok(arguments) };
        let given = match items::<MAX_ARGUMENTS>(json) {
            Some(listed) => listed.map(|listed| listed.into_iter().map(|raw| (None, raw)).collect()),
            None => json.deserialize_map(ShortMap),
        };
        for (place, (name, raw)) in given.map_err(BadArgument::new)?.into_iter().enumerate() {
            let value =
                match scalar(raw).ok_or_else(|| BadArgument::new("no argument is a list or an object"))? {
                    Value::Null => continue,
                    Value::String(text) => text,
                    other => other.to_string(),
                };
            let name = name.as_deref().or(names.get(place).copied());
            let name = name.ok_or_else(|| surplus(method, names, &format!("number {}", place + 1)))?;
            arguments.add(method, names, name, value.into())?;
        }
        Ok(arguments)
    }

    fn add(&mut self, method: &str, names: Names, name: &str, value: Vec<u8>) -> Result<(), BadArgument> {
        let known = names.iter().find(|known| **known == name);
        match self
            .written
            .insert(known.ok_or_else(|| surplus(method, names, &format!("`{name:.64}`")))?, value)
        {
            Some(_) => Err(BadArgument::new(format!("`{name}` is given twice; give it once"))),
            None => Ok(()),
        }
    }

    /// In a URL they are `0x` and hex, or text in quotes.
    pub fn bytes(&self, name: &str, encoding: Encoding) -> Result<Vec<u8>, BadArgument> {
        let Some(written) = self.written.get(name).filter(|written| !written.is_empty()) else {
            return Ok(Vec::new());
        };
        let (bytes, expected) = match encoding {
            _ if self.is_url => (from_url(written), "0x and hex digits, or text in double quotes"),
            Encoding::Base64 => (BASE64_STANDARD.decode(written).ok(), "base64"),
            Encoding::Hex => (const_hex::decode(written).ok(), "hex digits"),
        };
        bytes.ok_or_else(|| expecting(name, expected))
    }

    /// Reads text, a number or a boolean. One that is left out has its default.
    pub fn parsed<T: FromStr + Default>(&self, name: &str, expected: &str) -> Result<T, BadArgument> {
        self.optional(name, expected).map(Option::unwrap_or_default)
    }

    pub fn optional<T: FromStr>(&self, name: &str, expected: &str) -> Result<Option<T>, BadArgument> {
        let Some(written) = self.written.get(name) else { return Ok(None) };
        let unquoted = self.is_url.then(|| from_url(written)).flatten();
        match str::from_utf8(unquoted.as_ref().unwrap_or(written)) {
            Ok("") => Ok(None),
            text => text
                .ok()
                .and_then(|text| text.parse().ok())
                .map(Some)
                .ok_or_else(|| expecting(name, expected)),
        }
    }
}

fn surplus(method: &str, names: Names, what: &str) -> BadArgument {
    let known = if names.is_empty() { "none".to_owned() } else { format!("`{}`", names.join("`, `")) };
    BadArgument::new(format!("{method} has no argument {what}; it takes {known}"))
}

fn from_url(written: &[u8]) -> Option<Vec<u8>> {
    match written {
        [b'0', b'x' | b'X', digits @ ..] => const_hex::decode(digits).ok(),
        _ => serde_json::from_slice::<String>(written).ok().map(Vec::from),
    }
}

fn expecting(name: &str, expected: &str) -> BadArgument {
    BadArgument::new(format!("`{name}` must be {expected}"))
}

/// `None` for a list or an object.
pub fn scalar(raw: &RawValue) -> Option<Value> {
    (!raw.get().starts_with(['[', '{'])).then(|| serde_json::from_str(raw.get()).ok()).flatten()
}

/// `None` unless it is a list. One of over `MOST` items is an error.
pub fn items<const MOST: usize>(raw: &RawValue) -> Option<serde_json::Result<Vec<&RawValue>>> {
    raw.get().starts_with('[').then(|| raw.deserialize_seq(ShortList::<MOST>))
}

struct ShortList<const MOST: usize>;

impl<'de, const MOST: usize> Visitor<'de> for ShortList<MOST> {
    type Value = Vec<&'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a list of at most {MOST} items")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        let items = std::iter::from_fn(|| list.next_element().transpose()).take(MOST + 1);
        let items: Vec<_> = items.collect::<Result<_, _>>()?;
        if items.len() > MOST { Err(A::Error::invalid_length(items.len(), &self)) } else { Ok(items) }
    }
}

struct ShortMap;

impl<'de> Visitor<'de> for ShortMap {
    type Value = Vec<(Option<String>, &'de RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a list or an object with at most {MAX_ARGUMENTS} arguments")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let entries = std::iter::from_fn(|| map.next_entry().transpose()).take(MAX_ARGUMENTS + 1);
        let entries: Vec<_> =
            entries.map(|entry| entry.map(|(name, raw)| (Some(name), raw))).collect::<Result<_, _>>()?;
        if entries.len() > MAX_ARGUMENTS {
            Err(A::Error::invalid_length(entries.len(), &self))
        } else {
            Ok(entries)
        }
    }
}
