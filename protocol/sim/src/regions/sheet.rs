//! Splits a file into rows of cells, whichever way a spreadsheet saved it.

use std::mem;

/// A row that has something in it.
pub(super) struct Row {
    /// The row starts on this line of the file, counted from 1.
    pub line: usize,
    /// The cells have lost their quotes and outer spaces.
    pub cells: Vec<String>,
    /// The row opens a quote that nothing closes, so it has swallowed the rest of the file.
    pub has_open_quote: bool,
}

/// Returns the file as text whose lines end in `\n`.
pub(super) fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks::<2>().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(u16::from_be_bytes),
        // What is not UTF-8 is most likely in Windows' western code page, whose letters are those of Latin-1.
        _ => str::from_utf8(bytes)
            .map_or_else(|_| bytes.iter().copied().map(char::from).collect(), str::to_owned),
    };
    // Old DOS tools end a file with Ctrl-Z.
    text.replace(['\u{feff}', '\u{200b}', '\u{1a}'], "").replace("\r\n", "\n").replace('\r', "\n")
}

/// Returns the separators that the text may be using: the one in its `sep=` line, or else all the usual ones.
pub(super) fn separators(text: &str) -> Vec<char> {
    let declared =
        text.trim_start().trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.chars().next());
    declared.map_or_else(|| vec![',', ';', '\t', '|'], |separator| vec![separator])
}

/// Splits the text into rows, and leaves out the empty ones.
pub(super) fn rows(text: &str, separator: char) -> Vec<Row> {
    let mut rows = Vec::new();
    let (mut cells, mut cell) = (Vec::new(), String::new());
    let (mut line, mut first_line) = (1, 1);
    let (mut is_quoted, mut is_cell_blank) = (false, true);
    let mut characters = text.chars().chain(['\n']).peekable();
    while let Some(character) = characters.next() {
        line += usize::from(character == '\n');
        match character {
            '"' if is_quoted && characters.next_if_eq(&'"').is_some() => cell.push('"'),
            '"' if is_quoted => is_quoted = false,
            '"' if is_cell_blank => (is_quoted, is_cell_blank) = (true, false),
            _ if is_quoted => cell.push(character),
            _ if character == separator || character == '\n' => {
                cells.push(mem::take(&mut cell).split_whitespace().collect::<Vec<_>>().join(" "));
                is_cell_blank = true;
            }
            _ => {
                is_cell_blank &= character.is_whitespace();
                cell.push(character);
            }
        }
        if character == '\n' && !is_quoted {
            let cells = mem::take(&mut cells);
            if cells.iter().any(|cell| !cell.is_empty()) {
                rows.push(Row { line: first_line, cells, has_open_quote: false });
            }
            first_line = line;
        }
    }
    if is_quoted {
        rows.push(Row { line: first_line, cells, has_open_quote: true });
    }
    rows
}
