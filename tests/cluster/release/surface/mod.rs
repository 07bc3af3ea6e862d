//! The Rust surface that the release promised, with each item's signature, fields and traits.
//!
//! Nothing here runs: a broken promise stops this test binary from compiling. It states what the release had, so
//! add to it but never change it to fit.

#![allow(dead_code, reason = "it only has to compile")]
#![allow(clippy::type_complexity, reason = "the signatures are written out in full")]

/// Checks that each type has all the traits.
macro_rules! implement {
    ($($kind:ty),+ => $($bounds:tt)+) => {
        const _: () = {
            const fn check<T: $($bounds)+>() {}
            $(check::<$kind>();)+
        };
    };
}

/// Checks the fields of a type that others can only read, which may gain more.
macro_rules! readable {
    ($kind:ty { $($field:ident: $value:ty),+ $(,)? }) => {
        $(const _: fn($kind) -> $value = |whole| whole.$field;)+
    };
}

/// Checks the fields of a type that others can construct, which therefore may gain none.
macro_rules! constructible {
    ($kind:ident { $($field:ident: $value:ty),+ $(,)? }) => {
        const _: fn($($value),+) -> $kind = |$($field),+| $kind { $($field),+ };
    };
}

mod client;
mod client_types;
mod node;
mod prefix;

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;

/// The traits that every type of plain data has.
trait Data: Clone + Debug + Eq + Send + Sync + Unpin + 'static {}
impl<T: Clone + Debug + Eq + Send + Sync + Unpin + 'static> Data for T {}

/// Plain data that can be written and read back.
trait Stored: Data + Serialize + DeserializeOwned {}
impl<T: Data + Serialize + DeserializeOwned> Stored for T {}

/// An error that `?` can box.
trait Failure: std::error::Error + Send + Sync + 'static {}
impl<T: std::error::Error + Send + Sync + 'static> Failure for T {}

/// Checks what a future gives, and that it can be spawned.
fn gives<T>(_: impl Future<Output = T> + Send) {}
