//! Files as editors, shells and other tools save them.

use std::fs;

use sheaf_config::{NodeConfig, Override, build_genesis, read_validator, write_genesis};
use sheaf_types::Parameters;

use crate::init;

/// With `change` made to each long run of hex digits.
fn respell(text: &str, change: fn(&str) -> String) -> Vec<u8> {
    let runs = text.as_bytes().chunk_by(|a, b| a.is_ascii_hexdigit() == b.is_ascii_hexdigit());
    let is_key = |run: &[u8]| run.len() >= 64 && run[0].is_ascii_hexdigit();
    runs.flat_map(|run| if is_key(run) { change(&String::from_utf8_lossy(run)).into() } else { run.to_vec() })
        .collect()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn each_reads_the_same_as_a_clean_one() {
    let parent = tempfile::Builder::new().prefix("my nodes ").tempdir().unwrap();
    let (home, validator) = init(parent.path(), "alice");
    let genesis = build_genesis("test", Parameters::default(), vec![validator.clone()]).unwrap();
    write_genesis(&home.genesis_path(), &genesis).unwrap();
    let mut config = NodeConfig { waypoint: Some(genesis.waypoint()), ..NodeConfig::default() };
    for setting in
        [&format!("p2p.peers={}@b:1", validator.identity_key), "vault.url=https://v:1", "app=abci:tcp://a:1"]
    {
        setting.parse::<Override>().unwrap().apply_to_node(&mut config).unwrap();
    }
    home.save_config(&config).unwrap();
    let files = [home.config_path(), home.genesis_path(), home.validator_path()];
    let clean = files.each_ref().map(|path| fs::read_to_string(path).unwrap());

    type Save = fn(&str) -> Vec<u8>;
    let variants: [(&str, Save); 8] = [
        ("a byte-order mark", |text| format!("\u{feff}{text}").into()),
        ("CRLF", |text| text.replace('\n', "\r\n").into()),
        ("UTF-16 LE", |text| utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")), u16::to_le_bytes)),
        ("UTF-16 BE", |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes)),
        ("UTF-16 with no mark", |text| utf16(text, u16::to_le_bytes)),
        ("upper-case hex", |text| respell(text, str::to_uppercase)),
        ("0x", |text| respell(text, |digits| format!("0x{digits}"))),
        ("trailing slashes", |text| text.replace("//v:1", "//v:1/").replace("//a:1", "//a:1/").into()),
    ];
    for (name, save) in variants {
        files.iter().zip(&clean).for_each(|(path, text)| fs::write(path, save(text)).unwrap());
        assert_ne!(fs::read(&files[0]).unwrap(), clean[0].as_bytes(), "{name}");
        assert_eq!(home.load_config().unwrap(), config, "{name}");
        assert_eq!(home.load_genesis().unwrap(), genesis, "{name}");
        assert_eq!(read_validator(&home.validator_path()).unwrap(), validator, "{name}");
    }
}
