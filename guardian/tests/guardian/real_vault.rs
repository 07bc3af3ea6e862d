//! The Vault store against the `vault` or `bao` binary that `SHEAF_TEST_VAULT` names, over HTTPS.

use std::fs::{self, File};
use std::io;
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use sheaf_config::VaultConfig;
use sheaf_fixtures::skip_test;
use sheaf_guardian::move_to_vault;
use tempfile::TempDir;

use crate::rig::Form;
use crate::vault::{bound_for, live_in_vault};
use crate::{assert_fails, wait_until};

/// The one in the manual.
const POLICY: &str = r#"path "secret/data/sheaf/guardian/*" { capabilities = ["create", "read", "update"] }"#;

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
    let config = VaultConfig {
        url: Some(server.url.clone()),
        ca_file: Some(server.ca_file()),
        ..VaultConfig::default()
    };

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
