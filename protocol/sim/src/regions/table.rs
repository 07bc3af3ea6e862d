//! Finds the table of delays among a file's rows, and checks it.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use super::Regions;
use super::sheet::{self, Row};

const MAX_FILE_BYTES: usize = 1 << 20;
const MAX_REGIONS: usize = 256;
const MAX_NAME_CHARS: usize = 64;
/// No link on Earth comes near this, so a larger figure is in the wrong unit.
const MAX_MILLIS: f64 = 10_000.0;

/// Why a table of regions was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RegionsError {
    #[error("the file is over 1 MiB, which is too large for a table of regions")]
    TooLarge,
    #[error("the file is not text; save the sheet as CSV")]
    NotText,
    #[error(
        "the file has no table; its first row and first column must name the regions, as in `from/to,Paris,Lima`"
    )]
    NoTable,
    /// The line is counted from 1.
    #[error("line {line}: {cause}")]
    Line { line: usize, cause: String },
}

pub(super) fn parse(bytes: &[u8]) -> Result<Regions, RegionsError> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(RegionsError::TooLarge);
    }
    let text = sheet::decode(bytes);
    if text.contains('\0') {
        return Err(RegionsError::NotText);
    }
    // A title may hold any punctuation, so the separator is whichever gives the best header.
    let readings = sheet::separators(&text).into_iter().filter_map(|separator| {
        let rows = sheet::rows(&text, separator);
        let (fit, header) = find_header(&rows)?;
        Some((fit, separator, header, rows))
    });
    let (_, separator, header, rows) =
        readings.min_by_key(|(fit, ..)| Reverse(*fit)).ok_or(RegionsError::NoTable)?;
    if let Some(row) = rows.iter().find(|row| row.has_open_quote) {
        return Err(refusal(row, "a quote is never closed; close it or remove it".to_owned()));
    }
    read_table(&rows[header], &rows[header + 1..], separator)
}

/// Returns how well the best header fits, and its index. The header is the row that names the most later rows, or
/// failing that the widest, which tells it from a title.
fn find_header(rows: &[Row]) -> Option<((usize, usize), usize)> {
    let last_row_of: BTreeMap<String, usize> = rows
        .iter()
        .enumerate()
        .filter_map(|(index, row)| Some((filled(row).next()?.to_lowercase(), index)))
        .collect();
    let candidates = rows.iter().enumerate().filter(|(_, row)| row.cells.len() > 1).map(|(index, row)| {
        let names_later_row =
            |cell: &&String| last_row_of.get(&cell.to_lowercase()).is_some_and(|&at| at > index);
        let named = row.cells[1..].iter().filter(|cell| !is_figure(cell)).filter(names_later_row).count();
        ((named, if named == 0 { row.cells.len() } else { 0 }), index)
    });
    candidates.min_by_key(|(fit, _)| Reverse(*fit))
}

fn read_table(header: &Row, body: &[Row], separator: char) -> Result<Regions, RegionsError> {
    let is_comment = |row: &&Row| filled(row).next().is_some_and(|cell| cell.starts_with('#'));
    let body: Vec<&Row> = body.iter().filter(|row| !is_comment(row)).collect();
    // A table need not start in the sheet's first column.
    let table_rows = body.iter().filter(|row| filled(row).count() > 1);
    let margin =
        table_rows.filter_map(|row| row.cells.iter().position(|cell| !cell.is_empty())).min().unwrap_or(0);
    let names = read_names(header.cells.get(margin + 1..).unwrap_or_default())
        .map_err(|cause| refusal(header, cause))?;
    let keys: Vec<String> = names.iter().map(|name| name.to_lowercase()).collect();

    let mut found: Vec<Option<&Row>> = vec![None; names.len()];
    for row in body {
        let is_footnote = filled(row).count() == 1 && found.iter().all(Option::is_some);
        if is_footnote {
            continue;
        }
        let label = row.cells.get(margin).map_or("", String::as_str);
        if label.is_empty() || is_figure(label) {
            return Err(refusal(row, "the row has no name; put its region in the first column".to_owned()));
        }
        let key = label.to_lowercase();
        let Some(from) = keys.iter().position(|known| *known == key) else {
            let (label, line) = (quoted(label), header.line);
            return Err(refusal(
                row,
                format!("unknown region {label}; start the row with a name from line {line}"),
            ));
        };
        if let Some(Row { line, .. }) = found[from] {
            return Err(refusal(
                row,
                format!("{} already has a row, on line {line}; remove one", quoted(label)),
            ));
        }
        found[from] = Some(row);
    }

    if let Some(missing) = found.iter().position(Option::is_none) {
        let name = quoted(&names[missing]);
        return Err(refusal(
            header,
            format!("{name} has a column but no row; add the row or remove the column"),
        ));
    }
    let read = |(from, row): (usize, &Row)| {
        read_delays(&row.cells[margin + 1..], from, &names, separator).map_err(|cause| refusal(row, cause))
    };
    let delays = found.into_iter().flatten().enumerate().map(read).collect::<Result<_, _>>()?;
    Ok(Regions { names, delays })
}

fn read_names(cells: &[String]) -> Result<Vec<String>, String> {
    let names = without_trailing_blanks(cells);
    if !(1..=MAX_REGIONS).contains(&names.len()) {
        return Err(format!("the header names {} regions; name between 1 and {MAX_REGIONS}", names.len()));
    }
    for (index, name) in names.iter().enumerate() {
        if name.is_empty() {
            return Err(format!("region {} has no name; name it or remove its column", index + 1));
        }
        // A symmetric table that lacks its names would otherwise pass for a smaller one with numbers for names.
        if is_figure(name) {
            return Err(format!(
                "{} is a figure; put a row of the regions' names above the figures",
                quoted(name)
            ));
        }
        if name.chars().count() > MAX_NAME_CHARS || name.contains(char::is_control) {
            return Err(format!(
                "{} is not a name; use at most {MAX_NAME_CHARS} printable characters",
                quoted(name)
            ));
        }
        if names[..index].iter().any(|earlier| earlier.to_lowercase() == name.to_lowercase()) {
            return Err(format!("{} names two columns; rename or remove one", quoted(name)));
        }
    }
    Ok(names.to_vec())
}

fn read_delays(
    cells: &[String],
    from: usize,
    names: &[String],
    separator: char,
) -> Result<Vec<Duration>, String> {
    let width = without_trailing_blanks(cells).len();
    if cells.len() < names.len() || width > names.len() {
        let (name, count) = (quoted(&names[from]), names.len());
        return Err(format!("the row of {name} needs {count} figures, one for each region, but has {width}"));
    }
    let read = |(to, cell): (usize, &String)| match cell.as_str() {
        "" | "-" | "–" | "—" if to == from => Ok(Duration::ZERO),
        _ => read_millis(cell, separator).map_err(|cause| {
            format!(
                "the delay from {} to {} is {}, {cause}",
                quoted(&names[from]),
                quoted(&names[to]),
                quoted(cell)
            )
        }),
    };
    cells[..names.len()].iter().enumerate().map(read).collect()
}

fn read_millis(cell: &str, separator: char) -> Result<Duration, &'static str> {
    let figure = cell.strip_suffix("ms").unwrap_or(cell).trim_end();
    // Where commas separate cells, a comma before three digits is as likely to mark thousands as decimals.
    let may_be_thousands =
        figure.split_once(',').is_some_and(|(whole, rest)| whole != "0" && rest.len() == 3);
    match figure.replace(',', ".").replace('−', "-").parse::<f64>() {
        Ok(_) if separator == ',' && may_be_thousands => Err("which is ambiguous; write it without a comma"),
        Ok(millis) if (0.0..=MAX_MILLIS).contains(&millis) => {
            Ok(Duration::from_micros((millis * 1e3).round() as u64))
        }
        Ok(millis) if millis < 0.0 => Err("which is negative; give zero or more milliseconds"),
        Ok(millis) if millis.is_finite() => Err("which is over ten seconds; give one-way milliseconds"),
        _ => Err("which is not a number; give milliseconds, such as 42.5"),
    }
}

fn is_figure(cell: &str) -> bool {
    cell.contains(|character: char| character.is_ascii_digit())
        && cell.replace(',', ".").parse::<f64>().is_ok()
}

fn filled(row: &Row) -> impl Iterator<Item = &String> {
    row.cells.iter().filter(|cell| !cell.is_empty())
}

fn without_trailing_blanks(cells: &[String]) -> &[String] {
    &cells[..cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)]
}

/// Quotes the file's own text for a message, cut short and with its control characters escaped.
fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(MAX_NAME_CHARS).collect::<String>())
}

fn refusal(row: &Row, cause: String) -> RegionsError {
    RegionsError::Line { line: row.line, cause }
}
