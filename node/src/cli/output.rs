//! Results go to standard output and everything else to standard error.

use std::{
    fmt,
    io::{self, ErrorKind, IsTerminal, Stdout, Write},
};

use anyhow::{Error, Result};
use serde::Serialize;

/// Whoever was reading standard output has stopped.
#[derive(Debug)]
pub struct OutputClosed;

impl fmt::Display for OutputClosed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("standard output is closed")
    }
}

impl std::error::Error for OutputClosed {}

pub struct Output<'a> {
    pub writer: &'a mut dyn Write,
    pub is_terminal: bool,
}

impl<'a> Output<'a> {
    pub fn stdout(stdout: &'a mut Stdout) -> Self {
        Self { is_terminal: stdout.is_terminal(), writer: stdout }
    }

    /// Prints a command's result, for a program if `json` is set and else for a person.
    pub fn report(&mut self, json: bool, value: &impl Serialize, text: &str) -> Result<()> {
        if json { self.json(value) } else { self.line(text) }
    }

    pub fn json(&mut self, value: &impl Serialize) -> Result<()> {
        self.line(&serde_json::to_string_pretty(value)?)
    }

    pub fn line(&mut self, text: &str) -> Result<()> {
        self.raw(format!("{text}\n").as_bytes())
    }

    /// Prints a user's bytes: exactly for a program, and escaped for a terminal.
    pub fn user_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        if self.is_terminal { self.line(&escape(bytes)) } else { self.raw(bytes) }
    }

    pub fn raw(&mut self, bytes: &[u8]) -> Result<()> {
        self.writer.write_all(bytes).and_then(|()| self.writer.flush()).map_err(|error| match error.kind() {
            ErrorKind::BrokenPipe => OutputClosed.into(),
            _ => Error::new(error).context("cannot write to standard output"),
        })
    }
}

/// Prints progress or an error, either of which may quote a file or a node.
pub fn note(text: &str) {
    let harmless = text.replace(|c: char| c.is_control() && c != '\n', "?");
    // There is nowhere left to report a failure to.
    let _ = writeln!(io::stderr(), "{harmless}");
}

/// One line that cannot move the cursor, hide text or be mistaken for other bytes.
pub fn escape(bytes: impl AsRef<[u8]>) -> String {
    let mut text = String::new();
    for chunk in bytes.as_ref().utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '"' | '\'' => text.push(c),
                _ => text.extend(c.escape_debug()),
            }
        }
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text
}

/// Labelled values, one a line, with the values aligned.
pub fn fields(rows: &[(&str, String)]) -> String {
    let width = rows.iter().map(|(label, _)| label.len()).max().unwrap_or(0);
    let lines: Vec<_> =
        rows.iter().map(|(label, value)| format!("{label:width$}  {}", escape(value))).collect();
    lines.join("\n")
}
