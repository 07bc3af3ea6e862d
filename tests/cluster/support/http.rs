use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use sheaf_client::Client;

use super::PATIENCE;

/// A request written out by hand, for what the client would never send or show.
pub struct Http {
    pub status: u16,
    rest: BufReader<TcpStream>,
}

impl Http {
    /// `request` is a method and a path, such as `GET /healthz`.
    pub fn send(node: &Client, request: &str, headers: &[&str], body: &[u8]) -> Self {
        Self::send_as("localhost", node.url(), request, headers, body)
    }

    pub fn send_as(host: &str, url: &str, request: &str, headers: &[&str], body: &[u8]) -> Self {
        let mut socket = TcpStream::connect(url.trim_start_matches("http://")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let headers: String = headers.iter().flat_map(|header| [header, "\r\n"]).collect();
        let head = format!(
            "{request} HTTP/1.1\r\nhost: {host}\r\nconnection: close\r\ncontent-length: {}\r\n{headers}\r\n",
            body.len()
        );
        socket.write_all(&[head.as_bytes(), body].concat()).unwrap();

        let (mut rest, mut status_line) = (BufReader::new(socket), String::new());
        rest.read_line(&mut status_line).unwrap();
        Self { status: status_line.split(' ').nth(1).unwrap().parse().unwrap(), rest }
    }

    /// What follows `prefix` on the next line that has it, in the headers or the body.
    pub fn line_after(&mut self, prefix: &str) -> String {
        let mut lines = (&mut self.rest).lines().map(Result::unwrap);
        lines.find_map(|line| Some(line.strip_prefix(prefix)?.trim().to_owned())).unwrap()
    }

    pub fn json(mut self) -> serde_json::Value {
        serde_json::from_str(&format!("{{{}", self.line_after("{"))).unwrap()
    }
}

/// `None` while nothing answers there, or for an error.
pub fn get_json(url: &str) -> Option<serde_json::Value> {
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    serde_json::from_reader(agent.get(url).call().ok()?.into_body().into_reader()).ok()
}
