//! The Vault store against the `vault` or `bao` binary that `SHEAF_TEST_VAULT` names, over HTTPS.

use std::fs::{self, File};
use std::io;
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use sheaf_config::VaultConfig;
use sheaf_fixtures::skip_test;
use sheaf_guardian::{add_keys, move_to_vault};
use tempfile::TempDir;

use crate::rig::Form;
use crate::vault::{bound_for, encrypt, live_in_vault};
use crate::{assert_fails, wait_until};

/// The manual's policy is this and [`DESTROYING`]. The first release gave only this part.
const POLICY: &str = r#"path "secret/data/sheaf/guardian/*" { capabilities = ["create", "read", "update"] }"#;

const DESTROYING: &str = r#"path "secret/destroy/sheaf/guardian/*" { capabilities = ["update"] }"#;

struct DevServer {
    binary: PathBuf,
    url: String,
    process: Child,
    dir: TempDir,
}

impl DevServer {
    fn start(binary: PathBuf) -> io::Result<Self> {
        let (dir, address) = (TempDir::new()?, TcpListener::bind("127.0.0.1:0")?.local_addr()?);
        let process = Command::new(&binary)
            .args(["server", "-dev-tls", "-dev-no-store-token", "-dev-root-token-id=root"])
            .args([
                format!("-dev-listen-address={address}"),
                format!("-dev-tls-cert-dir={}", dir.path().display()),
            ])
            .env_clear()
            .env("HOME", dir.path())
            .stdout(File::create(dir.path().join("out"))?)
            .stderr(File::create(dir.path().join("log"))?)
            .spawn()?;
        let server = Self { binary, url: format!("https://{address}"), process, dir };
        wait_until("the server is up", || server.unseal_key().is_some());
        Ok(server)
    }

    fn unseal_key(&self) -> Option<String> {
        let printed = fs::read_to_string(self.dir.path().join("out")).ok()?;
        Some(printed.split_once("Unseal Key: ")?.1.split_once('\n')?.0.to_owned())
    }

    /// Returns a token with this policy.
    fn token(&self, name: &str, policy: &str) -> String {
        fs::write(self.dir.path().join("policy.hcl"), policy).expect("a writable folder");
        self.command(&format!("policy write {name} policy.hcl"));
        self.command(&format!("token create -policy={name} -period=1h -field=token"))
    }

    fn config(&self, path: &str) -> VaultConfig {
        let (url, ca_file) = (Some(self.url.clone()), Some(self.ca_file()));
        VaultConfig { url, ca_file, path: path.into(), ..VaultConfig::default() }
    }

    fn ca_file(&self) -> PathBuf {
        self.dir.path().join("vault-ca.pem")
    }

    fn command(&self, line: &str) -> String {
        let mut command = Command::new(&self.binary);
        command.args(line.split(' ')).current_dir(self.dir.path()).env_clear().env("HOME", self.dir.path());
        command.env("VAULT_ADDR", &self.url).env("VAULT_TOKEN", "root").env("VAULT_CACERT", self.ca_file());
        let output = command.output().expect("it runs");
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    }
}

impl Drop for DevServer {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}

#[test]
fn a_guardian_lives_in_a_real_server() {
    let Some(binary) = std::env::var_os("SHEAF_TEST_VAULT") else {
        return skip_test("SHEAF_TEST_VAULT names no `vault` or `bao` binary");
    };
    let server = DevServer::start(binary.into()).unwrap();
    fs::write(server.dir.path().join("policy.hcl"), POLICY).unwrap();
    server.command("policy write guardian policy.hcl");
    server.command("secrets enable -path=old -version=1 kv");
    let config = server.config("sheaf/guardian");

    let unfit = [
        (VaultConfig { mount: "old".into(), ..config.clone() }, "KV version 2"),
        (VaultConfig { ca_file: None, ..config.clone() }, "certificate"),
    ];
    for (config, expected) in unfit {
        let rig = bound_for(Form::Internal, config, "root");
        assert_fails(move_to_vault(&rig.home, &rig.config()), expected);
    }

    let mut rig = bound_for(
        Form::Unix,
        config,
        &server.command("token create -policy=guardian -period=1h -field=token"),
    );
    let unseal = format!("operator unseal {}", server.unseal_key().unwrap());
    live_in_vault(&mut rig, |sealed| drop(server.command(if sealed { "operator seal" } else { &unseal })));

    rig.stop();
    let short_lived = server.command("token create -policy=guardian -period=4s -field=token");
    fs::write(rig.home.path().join("token"), short_lived).unwrap();
    rig.restart();
    let since = Instant::now();
    wait_until("the token has outlived its period", || {
        rig.catch_up().is_initialized && since.elapsed() > Duration::from_secs(6)
    });

    rig.stop();
    server.command("kv delete -mount=secret sheaf/guardian/safety");
    assert_fails(rig.start(), "does not exist");
    let newest = sheaf_guardian::NewestEpoch::Given(sheaf_types::Epoch(1));
    sheaf_guardian::recover(&rig.home, &rig.config(), &newest).unwrap();
    assert_eq!(rig.restart().validator, None);
}

#[test]
fn a_real_server_keeps_no_plain_keys_and_is_refused_if_it_would_expire_them() {
    let Some(binary) = std::env::var_os("SHEAF_TEST_VAULT") else {
        return skip_test("SHEAF_TEST_VAULT names no `vault` or `bao` binary");
    };
    let server = DevServer::start(binary.into()).unwrap();
    let released = server.token("released", POLICY);
    for (name, token) in
        [("a", &released), ("b", &server.token("current", &format!("{POLICY}\n{DESTROYING}")))]
    {
        let mut rig = bound_for(Form::Internal, server.config(&format!("sheaf/guardian/{name}")), token);
        let keys = format!("-mount=secret sheaf/guardian/{name}/keys");
        move_to_vault(&rig.home, &rig.config()).unwrap();
        add_keys(&rig.home, &rig.config()).unwrap();
        // A version that is only deleted can be brought back.
        server.command(&format!("kv delete -versions=1 {keys}"));
        encrypt(&rig).unwrap();
        let metadata: serde_json::Value =
            serde_json::from_str(&server.command(&format!("kv metadata get -format=json {keys}"))).unwrap();
        for plain in ["1", "2"].map(|version| &metadata["data"]["versions"][version]) {
            assert!(if name == "a" { plain.is_null() } else { plain["destroyed"] == true }, "{metadata}");
        }
        assert!(rig.restart().validator.is_some());
    }

    let mut rig = bound_for(Form::Internal, server.config("sheaf/guardian/c"), &released);
    server.command("write secret/config delete_version_after=1h");
    assert_fails(move_to_vault(&rig.home, &rig.config()), "set `delete_version_after` to 0s on that mount");
    server.command("write secret/config delete_version_after=0s");
    move_to_vault(&rig.home, &rig.config()).unwrap();

    // The message's own remedy must work.
    for (name, path) in
        ["keys", "safety"].map(|name| (name, format!("-mount=secret sheaf/guardian/c/{name}")))
    {
        server.command(&format!("kv metadata put -delete-version-after=1h {path}"));
        if name == "keys" {
            assert_fails(add_keys(&rig.home, &rig.config()), "is going to delete");
        }
        let refusal = rig.start().unwrap_err().to_string();
        server.command(&format!("kv metadata put -delete-version-after=0s {path}"));
        server.command(refusal.split_once("run `vault ").unwrap().1.trim_end_matches('`'));
        assert!(rig.restart().validator.is_some());
        rig.stop();
    }
}
