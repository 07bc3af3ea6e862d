//! The client against a scripted server, for the answers that a healthy node does not give.

use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use crate::{Batch, Client, Error, ErrorCode, TxHash};

/// Gives each answer on a connection of its own, and returns the heads of the requests that it saw.
async fn serve(answers: Vec<String>) -> (Client, JoinHandle<Vec<String>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = Client::new(&listener.local_addr().unwrap().to_string()).unwrap();
    let server = tokio::spawn(async move {
        let mut requests = Vec::new();
        for answer in answers {
            let mut socket = BufReader::new(listener.accept().await.unwrap().0);
            let mut head = String::new();
            while socket.read_line(&mut head).await.unwrap() > "\r\n".len() {}
            requests.push(head);
            socket.write_all(answer.as_bytes()).await.unwrap();
            socket.shutdown().await.unwrap();
        }
        requests
    });
    (client, server)
}

async fn request_lines(server: JoinHandle<Vec<String>>) -> Vec<String> {
    server.await.unwrap().iter().map(|head| head.lines().next().unwrap().to_owned()).collect()
}

fn answer(status_and_headers: &str, body: &str) -> String {
    format!("HTTP/1.1 {status_and_headers}\r\nconnection: close\r\n\r\n{body}")
}

fn error_body(code: &str) -> String {
    format!(r#"{{"error":{{"code":"{code}","message":"the reason"}}}}"#)
}

fn event(index: u64) -> String {
    let hash = TxHash::of("a=1");
    let entry = format!(r#"{{"index":{index},"slot":1,"proposer":"node0","hash":"{hash}","tx":"YT0x"}}"#);
    format!("id: {index}\ndata: {entry}\n\n")
}

#[test]
fn a_hash_is_the_sha_256_in_hex() {
    let text = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(TxHash::of("abc").to_string(), text);
    assert_eq!(text.parse(), Ok(TxHash::of("abc")));
    assert!(text[2..].parse::<TxHash>().is_err());
}

#[test]
fn a_batch_is_a_bcs_list_of_byte_strings() {
    for count in [0, 1, 127, 128, 300] {
        let txs: Vec<Vec<u8>> = (0..count).map(|size| vec![7; size * 60]).collect();
        assert_eq!(txs.iter().collect::<Batch>().into_body(), bcs::to_bytes(&txs).unwrap());
    }
}

#[test]
fn a_url_is_tidied_or_refused() {
    assert_eq!(Client::new("localhost:7100/").unwrap().url(), "http://localhost:7100");
    assert_eq!(Client::new("http://[::1]:7100/sheaf/").unwrap().url(), "http://[::1]:7100/sheaf");
    for url in ["", "ftp://localhost", "localhost:99999", "http://:7100", "localhost/?a=1", "a b"] {
        assert!(matches!(Client::new(url), Err(Error::InvalidUrl { .. })), "{url}");
    }
}

#[tokio::test]
async fn a_token_is_sent_with_every_request_and_never_shown() {
    let (client, requests) = serve(vec![answer("200 OK", "{}"), answer("200 OK", "{}")]).await;
    let in_url = Client::new(&client.url().replace("://", "://anyone:se%63ret/@")).unwrap();
    let given = client.with_token("secret/\n").unwrap();
    for client in [in_url.with_token("another").unwrap(), given] {
        client.metrics().await.unwrap();
        assert!(!format!("{client:?} {:?}", client.stream(0)).contains("ret/"));
    }
    for request in requests.await.unwrap() {
        assert!(request.contains("authorization: Bearer secret/\r\n"), "{request}");
    }
    for bad in
        ["https://:secret@host:99999", "ftp://u:secret@host", "u:secret/x@host/?a", ":secret secret@host"]
    {
        assert!(!format!("{:?}", Client::new(bad).unwrap_err()).contains("secret"), "{bad}");
    }
    assert_eq!(Client::new("https://any:7/secret@host").unwrap().url(), "https://host");
    for url in ["https://host/a@path", "https://host:7100/@path"] {
        assert_eq!(Client::new(url).unwrap().url(), url);
    }
}

#[tokio::test]
async fn a_refusal_carries_its_cause_and_when_to_retry() {
    let full = answer("429 Too Many Requests\r\nretry-after: 2", &error_body("mempool_full"));
    let (client, _) = serve(vec![full, answer("410 Gone", &error_body("newer_than_the_client"))]).await;

    let Err(Error::Api(error)) = client.submit("a=1").await else { panic!("expected a refusal") };
    assert_eq!((error.code, error.retry_after), (ErrorCode::MempoolFull, Some(Duration::from_secs(2))));
    assert_eq!(error.to_string(), "the reason (HTTP 429)");
    assert_eq!(client.log(0, 1).await.unwrap_err().code(), Some(ErrorCode::Other));
}

#[tokio::test]
async fn only_a_nodes_own_not_found_means_absent() {
    let answers = vec![answer("404 Not Found", &error_body("not_found")), answer("404 Not Found", "<html>")];
    let (client, server) = serve(answers).await;

    assert_eq!(client.kv("a/b c").await.unwrap(), None);
    assert!(matches!(client.kv("a").await, Err(Error::UnexpectedAnswer { .. })));
    assert_eq!(request_lines(server).await[0], "GET /v1/kv/a%2Fb%20c HTTP/1.1");
}

#[tokio::test]
async fn a_server_that_has_gone_is_unreachable() {
    let (client, server) = serve(Vec::new()).await;
    server.await.unwrap();
    assert!(matches!(client.status().await, Err(Error::Unreachable { .. })));
    assert!(matches!(client.stream(0).next().await, Err(Error::Unreachable { .. })));
}

#[tokio::test]
async fn a_stream_cut_in_the_middle_of_an_entry_resumes_at_that_entry() {
    let cut = format!("{}: keep-alive\n\n{}", event(5), &event(6)[..30]);
    let (client, server) = serve(vec![answer("200 OK", &cut), answer("200 OK", &event(6))]).await;

    let mut stream = client.stream(5);
    for index in [5, 6] {
        let entry = stream.next().await.unwrap();
        assert_eq!((entry.index, entry.tx.as_slice()), (index, &b"a=1"[..]));
    }
    assert_eq!(
        request_lines(server).await,
        ["GET /v1/stream?from=5 HTTP/1.1", "GET /v1/stream?from=6 HTTP/1.1"]
    );
}

#[tokio::test]
async fn a_stream_that_redials_waits_for_a_node_that_is_busy_or_starting() {
    let refusals = [("429 Too Many Requests", "rate_limited"), ("503 Service Unavailable", "not_ready")];
    let [limited, starting] = refusals.map(|(status, code)| answer(status, &error_body(code)));
    let answers = vec![answer("200 OK", &event(0)), limited, starting, answer("200 OK", &event(1))];
    let mut stream = serve(answers).await.0.stream(0);
    for index in [0, 1] {
        assert_eq!(stream.next().await.unwrap().index, index);
    }
}

#[tokio::test]
async fn a_gap_in_the_stream_is_an_error() {
    let (client, _) = serve(vec![answer("200 OK", &event(1))]).await;
    assert!(matches!(client.stream(0).next().await, Err(Error::UnexpectedAnswer { .. })));
}
