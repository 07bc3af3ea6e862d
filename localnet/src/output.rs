//! Results go to standard output and progress to standard error.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Result;
use serde::Serialize;

/// Prints a command's result, for a program if `json` is set and else for a person.
pub fn report(json: bool, value: &impl Serialize, text: impl Display) -> Result<()> {
    if json { print(serde_json::to_string_pretty(value)?) } else { print(text) }
}

pub fn print(text: impl Display) -> Result<()> {
    Ok(writeln!(io::stdout(), "{text}")?)
}

pub fn progress(text: impl Display) {
    // A closed terminal must not keep the nodes from being stopped.
    let _ = writeln!(io::stderr(), "{text}");
}

/// Lines with their columns aligned, and no newline after the last.
pub fn table<Row: AsRef<[String]>>(rows: impl IntoIterator<Item = Row>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.as_ref().get(column)).map(|cell| cell.chars().count()).max()
    };
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let lines = rows.iter().map(|row| {
        let line: String =
            row.as_ref().iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        line.trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}
