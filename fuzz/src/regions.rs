//! The table of delays that `--regions` reads, as any spreadsheet might have saved it.

use sheaf_sim::Regions;

pub fn run(bytes: &[u8]) -> bool {
    let Ok(regions) = Regions::parse(bytes) else { return false };
    for node in 0..=regions.count() {
        let _ = (regions.name_of(node), regions.delay(node, 0), regions.delay(0, node));
    }
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let plain = ",east,west\neast,1,40.5\nwest,40,1\n";
    let utf16 = "\u{feff}".encode_utf16().chain(plain.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    vec![plain.into(), "from;\"a;b\";c\r\n\"a;b\";0;1,5\r\nc;2;0\r\n".into(), utf16]
}
