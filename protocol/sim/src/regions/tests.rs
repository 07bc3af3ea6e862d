use std::time::Duration;

use super::{Regions, RegionsError};

const CLEAN: &str = "from/to,Oslo,São Paulo,Perth\nOslo,0,90.5,140\nSão Paulo,91,0,170\nPerth,141,171.25,0\n";

fn clean() -> Regions {
    Regions::parse(CLEAN.as_bytes()).expect("the clean table parses")
}

#[test]
fn nodes_take_the_regions_in_turn_and_rows_are_the_senders() {
    let regions = clean();
    assert_eq!([0, 1, 2, 3].map(|node| regions.name_of(node)), ["Oslo", "São Paulo", "Perth", "Oslo"]);
    assert_eq!(regions.delay(0, 1), Duration::from_micros(90_500));
    assert_eq!(regions.delay(1, 0), Duration::from_millis(91));
    assert_eq!(regions.delay(5, 4), Duration::from_micros(171_250));
    assert_eq!(regions.delay(0, 3), Duration::ZERO);
}

#[test]
fn a_table_as_a_spreadsheet_saves_it_reads_like_a_clean_one() {
    let european = CLEAN.replace(',', ";").replace('.', ",");
    let each_line =
        |edit: fn(&str) -> String| CLEAN.lines().map(|line| edit(line) + "\n").collect::<String>();
    let forms = [
        european.clone(),
        format!("\u{feff}sep=;\r\nDelays, one way, in ms, by region, 2026;;;\r\n;;;\r\n{european}"),
        format!("Delays, one way, in ms, by region, 2026\n\n{european}"),
        format!("Delays from Oslo,,,\nExported,2026\n{CLEAN}\nMeasured with ping,,,\n"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\n\n,,,\n# a comment, with a comma\n"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace(',', " ,\u{a0}"),
        CLEAN.replace(",0", ","),
        CLEAN.replace(",0", ",-"),
        CLEAN.replace("from/to", ""),
        CLEAN.replace("from/to", "\"from,\n\"\"to\"\"\""),
        CLEAN.replace("90.5", "\"90,5\"").replace("140", "140 ms").replace("170", "1.7E+02"),
        CLEAN.replace("\nPerth", "\nPERTH"),
        CLEAN.trim_end().to_owned(),
        each_line(|line| format!("\"{}\"", line.replace(',', "\", \""))),
        each_line(|line| format!(",{line}")),
        ",Oslo,São Paulo,Perth\nPerth,141,171.25,0\nOslo,0,90.5,140\nSão Paulo,91,0,170\n".to_owned(),
    ];
    for form in forms {
        assert_eq!(Regions::parse(form.as_bytes()), Ok(clean()), "{form:?}");
    }
}

#[test]
fn utf_16_and_latin_1_read_like_utf_8() {
    let marked = format!("\u{feff}{CLEAN}");
    let mut encodings: Vec<Vec<u8>> = vec![CLEAN.chars().map(|character| character as u8).collect()];
    for text in [CLEAN, marked.as_str()] {
        encodings.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        encodings.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }
    for bytes in encodings {
        assert_eq!(Regions::parse(&bytes), Ok(clean()), "{bytes:?}");
    }
}

#[test]
fn a_faulty_table_is_refused_by_line_with_the_cause() {
    let cases = [
        (",91,0,170", ",91,0", 3, "needs 3 figures, one for each region, but has 2"),
        (",91,0,170", ",91,0,170,4", 3, "but has 4"),
        (",171.25,0", ",0", 4, "but has 2"),
        ("\nOslo", "\nBergen", 2, "unknown region \"Bergen\""),
        ("\nPerth", "\nOslo", 4, "already has a row, on line 4"),
        (",Perth", ",oslo", 1, "names two columns"),
        (",São Paulo,", ",,", 1, "region 2 has no name"),
        (",Perth", ",Per\u{1b}th", 1, "\"Per\\u{1b}th\" is not a name"),
        ("Perth,141,171.25,0\n", "", 1, "\"Perth\" has a column but no row"),
        ("170", "-170", 3, "negative"),
        ("170", "NaN", 3, "not a number"),
        ("170", "inf", 3, "not a number"),
        ("170", "", 3, "from \"São Paulo\" to \"Perth\" is \"\""),
        ("170", "170000", 3, "over ten seconds"),
        ("170", "\"1,700\"", 3, "ambiguous"),
        ("170", "\"170", 3, "never closed"),
    ];
    for (good, bad, line, cause) in cases {
        // The title and the blank line count as lines too.
        let text = format!("Delays\n\n{}", CLEAN.replace(good, bad)).replace('\n', "\r\n");
        let message = Regions::parse(text.as_bytes()).expect_err(&text).to_string();
        assert!(
            message.starts_with(&format!("line {}: ", line + 2)) && message.contains(cause),
            "{bad:?}: {message}"
        );
    }
}

#[test]
fn a_symmetric_table_without_its_names_is_not_taken_for_a_smaller_one() {
    let cases = [
        ("0,7,30\n7,0,38\n30,38,0\n", "line 1: \"7\" is a figure"),
        ("A,0,7,30\nB,7,0,38\nC,30,38,0\n", "line 1: \"0\" is a figure"),
        ("A,B,C\n0,7,30\n7,0,38\n30,38,0\n", "line 2: the row has no name"),
    ];
    for (text, cause) in cases {
        let message = Regions::parse(text.as_bytes()).expect_err(text).to_string();
        assert!(message.starts_with(cause), "{message}");
    }
}

#[test]
fn a_file_that_is_no_table_is_refused() {
    assert_eq!(Regions::parse(b""), Err(RegionsError::NoTable));
    assert_eq!(Regions::parse(b"some words\n"), Err(RegionsError::NoTable));
    assert_eq!(Regions::parse(b"PK\x03\x04\x14\0\0\0"), Err(RegionsError::NotText));
    assert_eq!(Regions::parse(&vec![b'\n'; (1 << 20) + 1]), Err(RegionsError::TooLarge));
    let wide: String = (0..257).map(|region| format!(",r{region}")).collect();
    assert!(Regions::parse(wide.as_bytes()).is_err_and(|error| error.to_string().contains("257 regions")));
}

#[test]
fn a_damaged_file_is_refused_or_gives_a_whole_table() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let mut bytes = CLEAN.as_bytes().to_vec();
        for _ in 0..random.usize(1..6) {
            let at = random.usize(..bytes.len());
            let end = bytes.len().min(at + random.usize(..6));
            bytes.splice(at..end, random.choice(*b",;\t\"\n\r#-.0e \0\xff"));
        }
        if let Ok(regions) = Regions::parse(&bytes) {
            assert_eq!(regions.delays.len(), regions.count());
            assert!(regions.count() > 0 && regions.delays.iter().all(|row| row.len() == regions.count()));
        }
    }
}

#[test]
fn the_built_in_world_is_symmetric_and_of_earthly_size() {
    let world = Regions::world();
    assert_eq!((world.name_of(0), world.name_of(1)), ("Virginia", "Frankfurt"));
    assert_eq!(world.delay(0, 1), Duration::from_millis(47));
    for from in 0..world.count() {
        for to in 0..world.count() {
            assert_eq!(world.delay(from, to), world.delay(to, from));
            let expected = if from == to { 1..=1 } else { 5..=141 };
            assert!(expected.contains(&world.delay(from, to).as_millis()), "{from} to {to}");
        }
    }
}

#[test]
fn a_table_from_a_function_has_at_least_one_region() {
    let delay = |from: usize, to: usize| Duration::from_millis((10 * from + to) as u64);
    let regions = Regions::from_fn(3, delay);
    assert_eq!((regions.name_of(4), regions.delay(5, 1)), ("region1", Duration::from_millis(21)));
    assert_eq!(Regions::from_fn(0, delay).delay(7, 8), Duration::ZERO);
}
