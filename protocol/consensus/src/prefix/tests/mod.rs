//! Seeded property tests. A failure names its case, which reproduces it.

mod closure;
mod contest;
mod properties;
mod standalone;
