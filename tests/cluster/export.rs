//! `localnet export`: the homes that a deployment ends up with. `scripts/check-deployment` validates its files.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::support::{Run, localnet, scratch_dir, sheaf};

fn export(out: &Path, options: &[&str]) -> Command {
    let mut command = localnet(&["export", "--out"]);
    command.arg(out).args(options);
    command
}

/// Asserts that `sheaf config check` takes the home for that validator's. Its API listens on every interface of the
/// container, and that is the only warning allowed.
fn assert_valid(home: &Path, name: &str, exported: &Value) {
    let output = sheaf(&["config", "check", "--home"]).arg(home).output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    let has_waypoint = said.contains(exported["waypoint"].as_str().unwrap());
    assert!(output.status.success() && said.contains(&format!("Valid: {name} ")) && has_waypoint, "{said}");
    let is_unexpected = |line: &str| line.contains("warning") && !line.contains("listens beyond loopback");
    assert!(!said.lines().any(is_unexpected) && !home.join("operator.json").exists(), "{said}");
}

/// A directory that stands in for a container's root, with an empty volume and the settings mounted.
struct Container(PathBuf);

impl Container {
    fn new(root: PathBuf, config: &Path) -> Self {
        fs::create_dir_all(root.join("var/lib/sheaf")).unwrap();
        fs::create_dir(root.join("etc")).unwrap();
        symlink(config, root.join("etc/sheaf")).unwrap();
        Self(root)
    }

    fn seed(&self, keys: &Path, record: &Path) -> Command {
        let mut command = Command::new("sh");
        command.env("DESTDIR", &self.0).arg(self.0.join("etc/sheaf/seed.sh")).args([keys, record]);
        command
    }

    fn home(&self) -> PathBuf {
        self.0.join("var/lib/sheaf/home")
    }
}

fn write(path: &Path, content: impl AsRef<[u8]>) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "seed.sh needs the image's GNU tools")]
fn compose_seeds_a_valid_home_once_and_never_a_second_blank_record() {
    let scratch = scratch_dir();
    let out = scratch.path().join("deploy");
    let exported = export(&out, &["--format", "compose", "--nodes", "2"]).json();
    let keys = out.join("homes/node1");
    let [first, second] =
        ["first", "second"].map(|name| Container::new(scratch.path().join(name), &out.join("config")));
    let seed = |container: &Container| {
        container.seed(&keys, &keys.join("guardian/safety.dat")).arg("--consume").succeeds()
    };

    seed(&first);
    assert!(seed(&first).contains("left alone"));
    assert_valid(&first.home(), "node1", &exported);

    // As after `docker compose down --volumes`.
    seed(&second);
    sheaf(&["config", "check", "--home"]).arg(second.home()).fails_saying(&["sheaf guardian recover"]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "seed.sh needs the image's GNU tools")]
fn the_kubernetes_config_map_and_secrets_seed_valid_homes() {
    let scratch = scratch_dir();
    let (out, config) = (scratch.path().join("deploy"), scratch.path().join("config"));
    let exported = export(&out, &["--format", "kubernetes", "--nodes", "2"]).json();
    let object = |file: &str, name: &str| {
        let text = fs::read_to_string(out.join(file)).unwrap();
        let name = format!("metadata:\n  name: \"{name}\"");
        text.split("\n---\n").find(|object| object.contains(&name)).unwrap().to_owned()
    };
    let value = |secret: &str, key: &str| {
        let quoted = secret.lines().find_map(|line| line.strip_prefix(&format!("  {key}: "))).unwrap();
        BASE64_STANDARD.decode(quoted.trim_matches('"')).unwrap()
    };
    let config_map = object("storage.yaml", "sheaf");
    for file in ["node.toml", "genesis.json", "seed.sh"] {
        let block = config_map.lines().skip_while(|line| *line != format!("  {file}: |")).skip(1);
        let lines = block.map_while(|line| line.strip_prefix("    ").or(line.is_empty().then_some("")));
        write(&config.join(file), lines.collect::<Vec<_>>().join("\n"));
    }

    for pod in 0..2 {
        let container = Container::new(scratch.path().join(format!("pod{pod}")), &config);
        let (keys, record) = (container.0.join("keys"), container.0.join("first-start/safety.dat"));
        let secret = object("seed.yaml", &format!("sheaf-{pod}-keys"));
        for line in object("seed.yaml", &format!("sheaf-{pod}-seed")).lines() {
            let item = line.trim().strip_prefix("- { key: ").and_then(|item| item.split_once(", path: "));
            let Some((key, path)) = item else { continue };
            write(&keys.join(path.trim_end_matches(" }")), value(&secret, key));
        }
        write(&record, value(&object("first-start.yaml", &format!("sheaf-{pod}-first-start")), "safety.dat"));

        container.seed(&keys, &record).succeeds();

        assert_valid(&container.home(), &format!("node{pod}"), &exported);
        assert_eq!(exported["nodes"][pod]["address"], format!("sheaf-{pod}.sheaf:7000"));
    }
}

#[test]
fn each_systemd_host_gets_a_valid_home_and_with_a_guardian_no_signing_key_in_it() {
    let scratch = scratch_dir();
    for guardian in ["internal", "process"] {
        let (out, setting) = (scratch.path().join(guardian), format!("guardian={guardian}"));
        let options = ["--format", "systemd", "--hosts", "a.example.org,2001:db8::1", "--set", &setting];
        let exported = export(&out, &options).json();

        assert_eq!(exported["nodes"][1]["address"], "[2001:db8::1]:7000");
        for name in ["node0", "node1"] {
            let host = out.join("hosts").join(name);
            assert_valid(&host.join("sheaf"), name, &exported);
            assert_eq!(host.join("sheaf/guardian").exists(), guardian == "internal");
            assert_eq!(host.join("sheaf-guardian/guardian/keys.json").exists(), guardian == "process");
            assert!(out.join(format!("operators/{name}.json")).exists());
        }
    }
}

#[test]
fn a_bad_export_writes_nothing_and_keys_are_never_overwritten() {
    let scratch = scratch_dir();
    let out = scratch.path().join("deploy");
    let cases: [(&str, &[&str], &str); 9] = [
        ("systemd", &[], "--hosts"),
        ("systemd", &["--hosts", "a,a"], "twice"),
        ("systemd", &["--hosts", "a:7000"], "p2p.listen"),
        ("systemd", &["--hosts", "a", "--set", "guardian_link.address=a:1"], "guardian_link.address"),
        ("compose", &["--hosts", "a"], "for systemd"),
        ("compose", &["--image", "a\"b"], "image reference"),
        ("compose", &["--set", "api.listen=127.0.0.1:7100"], "0.0.0.0:PORT"),
        ("kubernetes", &["--name", "Main_Net"], "lower-case"),
        ("kubernetes", &["--set", "guardian=process"], "--format systemd"),
    ];
    for (format, options, complaint) in cases {
        export(&out, &["--format", format]).args(options).fails_saying(&[complaint]);
        assert_eq!(fs::read_dir(&scratch).unwrap().count(), 0, "{options:?} left files behind");
    }

    export(&out, &["--format", "compose"]).succeeds();
    export(&out, &["--format", "compose"]).fails_saying(&["never overwritten"]);
}
