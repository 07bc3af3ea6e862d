//! Amounts of bytes, as people write them.

const UNITS: [(&str, u64); 9] = [
    ("", 1),
    ("B", 1),
    ("kB", 1_000),
    ("KB", 1_000),
    ("MB", 1_000_000),
    ("GB", 1_000_000_000),
    ("KiB", 1 << 10),
    ("MiB", 1 << 20),
    ("GiB", 1 << 30),
];

/// Reads `512`, `125MB` or `1.5 GiB`. Case matters, as `Mb` would be bits.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let scale = UNITS.iter().find(|(name, _)| *name == unit).map(|(_, scale)| *scale as f64);
    let bytes = number.trim().parse::<f64>().ok().zip(scale).map(|(number, scale)| (number * scale).round());
    let bytes = bytes.filter(|bytes| (1.0..u64::MAX as f64).contains(bytes));
    bytes.map(|bytes| bytes as u64).ok_or_else(|| {
        "give a positive number of bytes, not bits, alone or with kB, MB, GB, KiB, MiB or GiB".to_owned()
    })
}

/// Reads bytes a second, with or without `/s`.
pub fn parse_bandwidth(text: &str) -> Result<u64, String> {
    parse_bytes(text.strip_suffix("/s").unwrap_or(text))
        .map_err(|problem| format!("{problem}; a gigabit is 125MB"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimal_and_binary_units_differ_and_bits_are_refused() {
        let read = ["512", "2kB", "125MB", "125MB/s", "1.5 GiB", "64KiB"].map(parse_bandwidth);
        assert_eq!(read, [512, 2_000, 125_000_000, 125_000_000, 3 << 29, 65_536].map(Ok));
        for text in ["", "0", "-1MB", "MB", "125Mb", "1Gbps", "1,5GB", "inf", "1e3", "99999999999GB"] {
            assert!(parse_bandwidth(text).is_err(), "{text}");
        }
    }
}
