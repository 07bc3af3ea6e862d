//! A call's arguments, which CometBFT spells one way in JSON and another in a URL.

use std::collections::BTreeMap;
use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde::de::{Deserializer, Error, SeqAccess, Visitor};
use serde_json::{Value, value::RawValue};

use super::Failure;
use crate::api::error::{ApiError, Code};

const MAX_PARAMS: usize = 4;
/// Browsers' libraries add this name to a URL to get past caches.
const CACHE_BUSTER: &str = "_";

pub(super) enum Params {
    Url(BTreeMap<String, Vec<u8>>),
    Named(BTreeMap<&'static str, Value>),
    Listed(Vec<Value>),
}

/// An argument's name, and its place in a list.
pub(super) type Param = (&'static str, usize);

/// How JSON holds an argument's bytes.
#[derive(Clone, Copy)]
pub(super) enum Encoding {
    Base64,
    Hex,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Named<'a> {
    #[serde(borrow)]
    tx: Option<&'a RawValue>,
    hash: Option<&'a RawValue>,
    path: Option<&'a RawValue>,
    data: Option<&'a RawValue>,
    height: Option<&'a RawValue>,
    prove: Option<&'a RawValue>,
}

impl Params {
    pub fn of_query(query: &str) -> Result<Self, Failure> {
        let mut pairs = BTreeMap::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let no_value = || Failure::invalid_params(format!("`{pair}` has no value; write NAME=VALUE"));
            let (name, value) = pair.split_once('=').ok_or_else(no_value)?;
            let value = percent_decode_str(&value.replace('+', " ")).collect();
            if name != CACHE_BUSTER && pairs.insert(name.to_owned(), value).is_some() {
                return Err(Failure::invalid_params(format!("`{name}` is given twice; give it once")));
            }
        }
        Ok(Self::Url(pairs))
    }

    pub fn of_json(params: Option<&RawValue>) -> Result<Self, Failure> {
        let Some(params) = params else { return Ok(Self::Listed(Vec::new())) };
        let simple =
            |raw| scalar(raw).ok_or_else(|| Failure::invalid_params("no argument is a list or an object"));
        if let Some(listed) = items::<MAX_PARAMS>(params) {
            let listed = listed.map_err(Failure::invalid_params)?;
            return listed.into_iter().map(simple).collect::<Result<_, _>>().map(Self::Listed);
        }
        let Named { tx, hash, path, data, height, prove } =
            serde_json::from_str(params.get()).map_err(Failure::invalid_params)?;
        let all = [
            ("tx", tx),
            ("hash", hash),
            ("path", path),
            ("data", data),
            ("height", height),
            ("prove", prove),
        ];
        let given = all.into_iter().filter_map(|(name, raw)| Some(simple(raw?).map(|value| (name, value))));
        given.collect::<Result<_, _>>().map(Self::Named)
    }

    /// Refuses any argument but those in `names`, which are in the order that a list has them.
    pub fn allow_only(&self, method: &str, names: &[&str]) -> Result<(), Failure> {
        let unknown = |name: &str| (!names.contains(&name)).then(|| format!("`{name}`"));
        let surplus = match self {
            Self::Url(pairs) => pairs.keys().find_map(|name| unknown(name)),
            Self::Named(named) => named.keys().find_map(|name| unknown(name)),
            Self::Listed(listed) => {
                let last = listed.iter().rposition(|value| !value.is_null());
                last.filter(|last| *last >= names.len()).map(|last| format!("number {}", last + 1))
            }
        };
        let Some(surplus) = surplus else { return Ok(()) };
        let known = if names.is_empty() { "none".to_owned() } else { format!("`{}`", names.join("`, `")) };
        Err(Failure::invalid_params(format!("{method} has no argument {surplus}; it takes {known}")))
    }

    /// In a URL they are `0x` and hex, or text in quotes.
    pub fn bytes(&self, param: Param, encoding: Encoding) -> Result<Vec<u8>, ApiError> {
        let written = self.written(param);
        let (bytes, expected) = match (self, encoding) {
            _ if written.is_empty() => return Ok(written),
            (Self::Url(_), _) => (from_url(&written), "0x and hex digits, or text in double quotes"),
            (_, Encoding::Base64) => (BASE64_STANDARD.decode(&written).ok(), "base64"),
            (_, Encoding::Hex) => (const_hex::decode(&written).ok(), "hex digits"),
        };
        bytes.ok_or_else(|| expecting(param, expected))
    }

    /// Text, a number or a boolean. One that is left out has its default.
    pub fn parsed<T: std::str::FromStr + Default>(
        &self,
        param: Param,
        expected: &str,
    ) -> Result<T, ApiError> {
        let mut written = self.written(param);
        if matches!(self, Self::Url(_)) {
            written = from_url(&written).unwrap_or(written);
        }
        match str::from_utf8(&written) {
            Ok("") => Ok(T::default()),
            text => text.ok().and_then(|text| text.parse().ok()).ok_or_else(|| expecting(param, expected)),
        }
    }

    fn written(&self, (name, place): Param) -> Vec<u8> {
        let value = match self {
            Self::Url(pairs) => return pairs.get(name).cloned().unwrap_or_default(),
            Self::Named(named) => named.get(name),
            Self::Listed(listed) => listed.get(place),
        };
        match value {
            None | Some(Value::Null) => Vec::new(),
            Some(Value::String(text)) => text.clone().into(),
            Some(other) => other.to_string().into(),
        }
    }
}

fn from_url(written: &[u8]) -> Option<Vec<u8>> {
    match written {
        [b'0', b'x' | b'X', digits @ ..] => const_hex::decode(digits).ok(),
        _ => serde_json::from_slice::<String>(written).ok().map(Vec::from),
    }
}

fn expecting((name, _): Param, expected: &str) -> ApiError {
    ApiError::new(Code::BadRequest, format!("`{name}` must be {expected}"))
}

/// `None` for a list or an object.
pub(super) fn scalar(raw: &RawValue) -> Option<Value> {
    (!raw.get().starts_with(['[', '{'])).then(|| serde_json::from_str(raw.get()).ok()).flatten()
}

/// `None` unless it is a list. One of over `MOST` items is an error.
pub(super) fn items<const MOST: usize>(raw: &RawValue) -> Option<serde_json::Result<Vec<&RawValue>>> {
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
