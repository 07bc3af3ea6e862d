//! A node that answers as a test tells it to.

use std::sync::{Arc, Mutex};

use serde_json::{Value, json};
use sheaf_client::Client;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

pub struct Mock {
    pub client: Client,
    paths: Arc<Mutex<Vec<String>>>,
}

impl Mock {
    /// `answer` is given each request's path. The server ends with the test's runtime.
    pub async fn new(mut answer: impl FnMut(&str) -> String + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = Client::new(&listener.local_addr().unwrap().to_string()).unwrap();
        let mock = Self { client, paths: Arc::default() };
        let paths = mock.paths.clone();
        tokio::spawn(async move {
            loop {
                let (mut socket, mut head) =
                    (BufReader::new(listener.accept().await.unwrap().0), String::new());
                while socket.read_line(&mut head).await.unwrap_or(0) > "\r\n".len() {}
                let Some(path) = head.split(' ').nth(1) else { continue };
                let path = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
                let length =
                    head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
                // The client may hang up at any point.
                let _ = socket.read_exact(&mut vec![0; length.unwrap_or(0)]).await;
                paths.lock().unwrap().push(path.to_string());
                let _ = socket.write_all(answer(&path).as_bytes()).await;
            }
        });
        mock
    }

    pub fn requests_for(&self, prefix: &str) -> usize {
        self.paths.lock().unwrap().iter().filter(|path| path.starts_with(prefix)).count()
    }
}

pub fn ok(body: Value) -> String {
    format!("HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{body}")
}

pub fn refusal(status: u16, code: &str, retry_after: u64) -> String {
    let body = json!({ "error": { "code": code, "message": code } });
    format!("HTTP/1.1 {status} No\r\nconnection: close\r\nretry-after: {retry_after}\r\n\r\n{body}")
}

pub fn hang_up() -> String {
    String::new()
}
