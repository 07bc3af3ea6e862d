//! Hosts on a network of their own, made of Linux namespaces. Nothing outside them is changed or reachable.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::support::{Run, sheaf_path};

/// A set of namespaces. It lasts while its process waits for input, so it cannot outlive the test.
struct Namespace(Child);

impl Namespace {
    /// `unshare` is a command that ends with that program's options.
    fn hold(unshare: &mut Command, setup: &str) -> Result<Self, String> {
        unshare.args(["sh", "-c", &format!("{setup} && echo made && read -r _")]).env("PATH", search_path());
        let child = unshare.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = child.map_err(|error| format!("cannot run unshare: {error}"))?;
        match BufReader::new(child.stdout.take().unwrap()).lines().next() {
            Some(_) => Ok(Self(child)),
            None => Err(String::from_utf8_lossy(&child.wait_with_output().unwrap().stderr).trim().to_owned()),
        }
    }

    fn enter(&self, args: &[&str]) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--target={}", self.0.id())).env("PATH", search_path());
        command.args(["--user", "--preserve-credentials", "--net", "--mount", "--wd"]).args(args);
        command
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        // Waiting closes its input first.
        let _ = self.0.wait();
    }
}

fn search_path() -> String {
    format!("{}:/usr/sbin:/sbin:{}", sheaf_path().parent().unwrap().display(), std::env::var("PATH").unwrap())
}

/// Host number N has the addresses 192.0.2.N and 2001:db8::N, and sees no other host's directory.
pub struct Hosts {
    dir: PathBuf,
    hosts: Vec<(String, Namespace)>,
    switch: Namespace,
}

impl Hosts {
    /// `dns` is in the form of /etc/hosts. The error says why this system allows no such network.
    pub fn new(dir: &Path, dns: &str) -> Result<Self, String> {
        fs::write(dir.join("dns"), dns).unwrap();
        let mut unshare = Command::new("unshare");
        unshare.args(["--user", "--map-root-user", "--net", "--mount"]).current_dir(dir);
        let setup = "mount --bind dns /etc/hosts && ip link add name switch up type bridge \
            && ip link add name probe type veth && ip address add 2001:db8::/64 dev probe && ip link delete probe";
        Ok(Self { dir: dir.to_owned(), hosts: Vec::new(), switch: Namespace::hold(&mut unshare, setup)? })
    }

    pub fn add(&mut self, name: &str) {
        fs::create_dir_all(self.dir_of(name)).unwrap();
        let own_files = format!("mount --bind hosts/{name} hosts && cd hosts");
        let host =
            Namespace::hold(&mut self.switch.enter(&["unshare", "--net", "--mount"]), &own_files).unwrap();
        let (number, pid) = (self.hosts.len() + 1, host.0.id());
        let plug_in =
            format!("ip link add name {name} up master switch type veth peer name eth0 netns {pid}");
        self.switch.enter(&["sh", "-c", &plug_in]).succeeds();
        let configure = format!(
            "ip link set lo up && ip link set eth0 up && ip address add 192.0.2.{number}/24 dev eth0 \
             && ip address add 2001:db8::{number}/64 dev eth0 nodad"
        );
        host.enter(&["sh", "-c", &configure]).succeeds();
        self.hosts.push((name.to_owned(), host));
    }

    pub fn dir_of(&self, name: &str) -> PathBuf {
        self.dir.join("hosts").join(name)
    }

    /// The process that starts is the command itself, so it can be signalled.
    pub fn command(&self, name: &str, line: &str) -> Command {
        let (_, host) = self.hosts.iter().find(|(host, _)| host == name).unwrap();
        host.enter(&["sh", "-c", &format!("exec {line}")])
    }
}
