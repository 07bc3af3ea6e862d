//! An API that strangers can reach: TLS, the token, CORS and each client's limits. curl is the outside client.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair};
use sheaf_client::{Client, Error, ErrorCode};
use sheaf_config::{Home, Override};
use sysinfo::Signal;

use crate::by_hand::{ByHand, free_address};
use crate::support::{Background, PATIENCE, Run, commit, eventually, localnet, tool, until};

const TOKEN: &str = "c2hlYWYtdGVzdC10b2tlbg";
const TLS: [&str; 2] = ["api.tls_certificate=chain.pem", "api.tls_key=key.pem"];

/// A network of one, whose home is `solo`. It has the files that [`TLS`] and `api.token_file=token` name.
struct Solo {
    network: ByHand,
    plain: Client,
}

impl Solo {
    fn new(settings: &[&str]) -> Self {
        let network = ByHand::new();
        let plain =
            network.init("solo", &Vec::from_iter(settings.iter().flat_map(|setting| ["--set", setting])));
        network.found(&["solo"]);
        let solo = Self { network, plain };
        solo.write("token", &format!("{TOKEN}\r\n"));
        solo.issue_certificate(IsCa::NoCa);
        solo
    }

    fn write(&self, file: &str, text: &str) {
        fs::write(self.network.path("solo").join(file), text).unwrap();
    }

    fn issue_certificate(&self, is_ca: IsCa) -> String {
        let (key, mut details) =
            (KeyPair::generate().unwrap(), CertificateParams::new(["127.0.0.1".into()]).unwrap());
        details.is_ca = is_ca;
        let certificate = details.self_signed(&key).unwrap().pem();
        self.write("chain.pem", &certificate);
        self.write("key.pem", &key.serialize_pem());
        certificate
    }

    fn set(&self, setting: &str) {
        let home = Home::new(self.network.path("solo"));
        let mut config = home.load_config().unwrap();
        setting.parse::<Override>().unwrap().apply_to_node(&mut config).unwrap();
        home.save_config(&config).unwrap();
    }

    async fn run(&self) -> Background {
        let mut process = self.network.run("solo");
        process.until_it_says("started").await;
        process
    }

    fn https(&self) -> String {
        self.plain.url().replace("http:", "https:")
    }

    /// Returns the head and the body of the answer, in lower case.
    fn curl(&self, options: &[&str], url: &str) -> String {
        let mut curl = Command::new("curl");
        curl.args(["--silent", "--include", "--noproxy", "*", "--max-time", "60", "--cacert"]);
        curl.arg(self.network.path("solo/chain.pem")).args(options).arg(url).succeeds().to_lowercase()
    }
}

fn assert_has(answer: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| answer.contains(part)), "expected {parts:?} in:\n{answer}");
}

#[tokio::test(flavor = "multi_thread")]
async fn with_tls_and_a_token_every_client_gets_through_and_the_token_reaches_no_log() {
    let Some(_) = tool("curl") else { return };
    let solo = Solo::new(&[TLS[0], TLS[1], "api.token_file=token", "log_level=trace"]);
    let (mut process, url, bearer) =
        (solo.run().await, solo.https(), format!("Authorization: Bearer {TOKEN}"));
    let curl = |options: &[&str], route: &str| solo.curl(options, &format!("{url}{route}"));

    for route in
        ["/v1/status", "/metrics", "/status", "/websocket", "/openapi.json", "/none", "/healthz/../v1/log"]
    {
        assert_has(
            &curl(&["--path-as-is"], route),
            &["http/1.1 401", "www-authenticate: bearer", "unauthorized"],
        );
    }
    for wrong in [&bearer[..bearer.len() - 1], &format!("{bearer}x")] {
        let answer = curl(&["-H", wrong, "-d", "wrong=1"], "/v1/tx");
        assert!(
            answer.contains("the token is wrong") && !answer.contains(&TOKEN[..8].to_lowercase()),
            "{answer}"
        );
    }
    assert_has(&curl(&[], "/healthz"), &["http/1.1 200"]);
    assert_has(&curl(&["-H", &bearer, "-d", "a=1"], "/v1/tx?wait=commit"), &[r#""index":0"#]);
    assert_has(&curl(&["-H", &bearer, "--tls-max", "1.2"], "/metrics"), &["sheaf_"]);
    assert_has(
        &curl(&["--user", &format!("any:{TOKEN}")], r#"/abci_query?data="a""#),
        &[r#""log":"exists""#],
    );
    assert_has(&solo.curl(&["-H", &bearer], solo.plain.url()), &["http/1.1 400", "use https://"]);

    let certificate = fs::read(solo.network.path("solo/chain.pem")).unwrap();
    let stranger = Client::new(&url).unwrap().with_ca_certificates(&certificate).unwrap();
    assert_eq!(stranger.submit(vec![1; 1 << 20]).await.unwrap_err().code(), Some(ErrorCode::Unauthorized));
    let node = stranger.with_token(TOKEN).unwrap();
    let mut stream = node.stream(1);
    commit(&node, vec![b'b'; 1 << 20]).await;
    assert_eq!(stream.next().await.unwrap().tx.len(), 1 << 20);
    assert_eq!(node.validators().await.unwrap().validators[0].name, "solo");

    let sheaf = |args: &[&str], url: &str| {
        let mut command = solo.network.sheaf(args);
        command.args(["--node", url]).env("SHEAF_CA_FILE", "solo/chain.pem");
        command
    };
    assert_eq!(sheaf(&["tx", "c=3", "--token-file", "solo/token"], &url).json()["index"], 2);
    assert_eq!(sheaf(&["query", "c"], &url).env("SHEAF_TOKEN_FILE", "solo/token").succeeds(), "3");
    assert_eq!(sheaf(&["query", "c"], &url.replace("://", &format!("://:{TOKEN}@"))).succeeds(), "3");
    sheaf(&["status"], &url).fails_saying(&["asks for a token", "--token-file"]);
    sheaf(&["status"], &url).env_remove("SHEAF_CA_FILE").fails_saying(&["no trusted authority", "--ca-file"]);
    sheaf(&["status"], &url.replace("127.0.0.1", "localhost")).fails_saying(&["not valid for name"]);
    sheaf(&["status", "--ca-file", "solo/token"], &url).fails_saying(&["solo/token", "no certificate"]);
    sheaf(&["status"], solo.plain.url()).fails_saying(&["use https://"]);
    let waypoint = node.status().await.unwrap().waypoint;
    let mut join = solo.network.sheaf(&["join", "--home", "guest", "--peer", &url, "--waypoint", &waypoint]);
    join.args(["--token-file", "solo/token", "--ca-file", "solo/chain.pem"]).succeeds();

    let recover = |url: &str| solo.network.sheaf(&["guardian", "recover", "--home", "spare", "--node", url]);
    solo.network.init("spare", &[]);
    fs::copy(solo.network.path("solo/genesis.json"), solo.network.path("spare/genesis.json")).unwrap();
    let refusal = recover(&url.replace("://", &format!("://:{TOKEN}@"))).output().unwrap().stderr;
    let refusal = String::from_utf8(refusal).unwrap();
    assert!(refusal.contains("no trusted authority") && !refusal.contains(TOKEN), "{refusal}");
    recover(&url).args(["--token-file", "solo/token", "--ca-file", "solo/chain.pem"]).succeeds();

    process.signal(Signal::Term);
    assert!(process.exit().await.success());
    let printed = process.output() + &solo.network.sheaf(&["config", "check", "--home", "solo"]).succeeds();
    assert!(!printed.contains(&TOKEN[..8]) && !printed.contains("beyond loopback"), "{printed}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_certificate_and_token_need_no_restart_and_broken_ones_leave_the_old_in_force() {
    let solo = Solo::new(&[TLS[0], TLS[1], "api.token_file=token"]);
    let mut process = solo.run().await;
    let ask = async |certificate: &str, token: &str| {
        let node = Client::new(&solo.https()).unwrap().with_ca_certificates(certificate).unwrap();
        node.with_token(token).unwrap().status().await
    };
    let renewed = solo.issue_certificate(IsCa::NoCa);
    solo.write("token", "the-second-of-the-tokens");
    until("the renewal", async || ask(&renewed, "the-second-of-the-tokens").await.is_ok()).await;
    assert_eq!(ask(&renewed, TOKEN).await.unwrap_err().code(), Some(ErrorCode::Unauthorized));

    solo.write("token", "");
    solo.write("key.pem", "half written");
    until("both warnings", async || {
        ask(&renewed, "the-second-of-the-tokens").await.unwrap();
        ["must hold one word", "private key in PEM"].iter().all(|words| process.output().contains(words))
    })
    .await;
    assert_eq!(ask(&renewed, TOKEN).await.unwrap_err().code(), Some(ErrorCode::Unauthorized));

    // This is what `openssl req -x509` makes by default.
    let authority = solo.issue_certificate(IsCa::Ca(BasicConstraints::Unconstrained));
    let is_explained = |error| matches!(error, Error::Tls { reason, .. } if reason.contains("CA:FALSE"));
    until("the advice", async || ask(&authority, TOKEN).await.is_err_and(is_explained)).await;
    process.until_it_says("keeps what it read before").await;
}

#[test]
fn a_mistake_in_the_files_stops_the_start_and_is_named() {
    let solo = Solo::new(&[TLS[0]]);
    let fails = |words: &[&str]| {
        for command in [&["config", "check"][..], &["run"]] {
            solo.network.sheaf(command).args(["--home", "solo"]).fails_saying(words);
        }
    };
    fails(&["needs both", "api.tls_key"]);
    solo.set("api.tls_key=absent.pem");
    fails(&["api.tls_key", "solo/absent.pem"]);
    solo.set("api.tls_key=chain.pem");
    fails(&["solo/chain.pem does not hold an unencrypted private key"]);
    solo.set(TLS[1]);
    solo.write("key.pem", &KeyPair::generate().unwrap().serialize_pem());
    fails(&["solo/key.pem is not the key of the first certificate"]);
    solo.write("chain.pem", TOKEN);
    fails(&["api.tls_certificate", "does not hold certificates"]);
    solo.issue_certificate(IsCa::NoCa);
    solo.set("api.token_file=token");
    solo.write("token", " \n");
    fails(&["api.token_file", "one word"]);
    let settings = fs::read_to_string(solo.network.path("solo/node.toml")).unwrap();
    solo.write("node.toml", &format!("{settings}\n[api]\n"));
    fails(&["duplicate key `api`"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_beyond_loopback_warns_of_what_it_lacks() {
    let solo = Solo::new(&[]);
    let warnings = || {
        let output = solo.network.sheaf(&["config", "check", "--home", "solo"]).output().unwrap();
        assert!(output.status.success());
        let notes = String::from_utf8(output.stderr).unwrap();
        notes.lines().filter(|line| line.starts_with("warning")).collect::<String>()
    };
    assert_eq!(warnings(), "");
    solo.set(&format!("api.listen={}", free_address().replace("127.0.0.1", "0.0.0.0")));
    assert_has(&warnings(), &["beyond loopback", "no TLS", "no token", "no limits"]);
    assert_has(&solo.run().await.output(), &["WARN", "beyond loopback"]);
    TLS.iter().for_each(|setting| solo.set(setting));
    assert!(warnings().contains("no token") && !warnings().contains("no TLS"));
    solo.set("api.token_file=token");
    assert!(warnings().contains("no limits") && !warnings().contains("no token"));
    solo.set("api.client_requests_per_second=100");
    solo.set("api.client_connections=32");
    assert_eq!(warnings(), "");
    solo.write("token", "hunter2");
    assert_has(&warnings(), &["short enough to guess"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_the_listed_origins_may_read_answers_or_open_a_websocket() {
    let Some(_) = tool("curl") else { return };
    let (listed, other) = ("Origin: https://app.example", "Origin: https://app.example.org");
    let (solo, bearer) = (Solo::new(&["api.token_file=token"]), format!("Authorization: Bearer {TOKEN}"));
    let curl = |options: &[&str]| solo.curl(options, &format!("{}/v1/status", solo.plain.url()));
    let preflight = |origin| {
        let asks = [
            "Access-Control-Request-Method: POST",
            "Access-Control-Request-Headers: authorization,content-type",
        ];
        curl(&["-X", "OPTIONS", "-H", origin, "-H", asks[0], "-H", asks[1]])
    };
    let websocket = |origin: &str| {
        let key = "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==";
        let headers =
            [origin, &bearer, "Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13", key];
        let request =
            format!("GET /websocket HTTP/1.1\r\nhost: localhost\r\n{}\r\n\r\n", headers.join("\r\n"));
        exchange(&solo.plain, &request).1
    };
    let by_default = solo.run().await;
    assert!(!curl(&["-H", listed, "-H", &bearer]).contains("access-control"));
    assert_eq!([listed, "Origin: http://localhost", "X-No: origin"].map(websocket), [403, 101, 101]);
    drop(by_default);

    solo.set("api.cors_origins=https://App.example/");
    let _process = solo.run().await;
    let allowed = "access-control-allow-origin: https://app.example\r";
    assert_has(&preflight(listed), &["http/1.1 200", allowed, "authorization", "post"]);
    assert_has(&curl(&["-H", listed, "-H", &bearer]), &["http/1.1 200", allowed, "vary: origin"]);
    assert_has(
        &curl(&["-H", listed]),
        &["http/1.1 401", allowed, "access-control-expose-headers: retry-after"],
    );
    for answer in [preflight(other), curl(&["-H", other, "-H", &bearer])] {
        assert!(!answer.contains("allow-origin"), "{answer}");
    }
    assert_eq!([listed, other].map(websocket), [101, 403]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_over_its_limits_is_refused_while_others_and_probes_are_served() {
    let Some(_) = tool("curl") else { return };
    let solo = Solo::new(&["api.client_requests_per_second=1", "api.client_connections=3"]);
    let _process = solo.run().await;
    let from = |address: &str, options: &[&str], route: &str| {
        solo.curl(&[&["--interface", address], options].concat(), &format!("{}{route}", solo.plain.url()))
    };
    // One body of 8 MiB costs 128 requests, so what follows does not depend on how fast the test runs.
    solo.write("body", &"x".repeat(8 << 20));
    let body = format!("@{}", solo.network.path("solo/body").display());
    assert_has(&from("127.0.0.2", &["--data-binary", &body], "/v1/tx"), &["http/1.1 413"]);
    let refusal = from("127.0.0.2", &["-d", "refused=1"], "/v1/tx");
    assert_has(&refusal, &["http/1.1 429", "rate_limited"]);
    let wait: u64 = refusal.split_once("retry-after: ").unwrap().1.lines().next().unwrap().parse().unwrap();
    assert!((30..=129).contains(&wait), "{wait}");
    assert_has(&from("127.0.0.2", &[], "/healthz"), &["http/1.1 200"]);
    assert_has(&from("127.0.0.3", &["-d", "a=1"], "/v1/tx?wait=commit"), &[r#""index":0"#]);

    let idle = [(); 3].map(|()| exchange(&solo.plain, "GET /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n"));
    let error = solo.plain.status().await.unwrap_err();
    assert!(
        error.code() == Some(ErrorCode::RateLimited) && error.to_string().contains("3 connections"),
        "{error}"
    );
    assert_has(&from("127.0.0.4", &[], "/v1/status"), &["http/1.1 200"]);
    drop(idle);
    eventually("a place", async || solo.plain.status().await.ok()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_benchmark_that_runs_into_the_limits_still_checks_the_log() {
    let solo = Solo::new(&["api.client_requests_per_second=5"]);
    let _process = solo.run().await;
    let mut bench = localnet(&["bench", "--rate", "1000", "--duration", "2s", "--target", solo.plain.url()]);
    let report = bench.args(["--tx-size", "64"]).json();
    assert!(report["refused"] != 0 && report["committed"] != 0 && report["lost"] == 0, "{report}");
}

const PREFLIGHT: &str = "OPTIONS /v1/tx HTTP/1.1\r\nhost: localhost\r\norigin: https://app.example\r\n\
    access-control-request-method: POST\r\n\r\n";

#[tokio::test(flavor = "multi_thread")]
async fn preflight_requests_count_against_a_clients_limits() {
    let solo = Solo::new(&["api.cors_origins=*", "api.client_requests_per_second=1"]);
    let _process = solo.run().await;
    assert_eq!(exchange(&solo.plain, PREFLIGHT).1, 200);
    assert!((0..100).any(|_| exchange(&solo.plain, PREFLIGHT).1 == 429));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_reads_no_answers_cannot_go_on_sending_requests() {
    let solo = Solo::new(&["api.cors_origins=*"]);
    let _process = solo.run().await;
    let (mut socket, requests) = (exchange(&solo.plain, PREFLIGHT).0, PREFLIGHT.repeat(10_000));
    socket.set_write_timeout(Some(Duration::from_secs(2))).unwrap();
    // These are 112 MB, which is far more than the kernel's buffers take.
    assert!((0..100).any(|_| socket.write_all(requests.as_bytes()).is_err()));
    solo.plain.status().await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_chunked_body_that_never_comes_does_not_keep_its_connection() {
    let solo = Solo::new(&["api.token_file=token"]);
    let _process = solo.run().await;
    let head = |line: &str| format!("{line} HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n");
    for (line, expected) in [("POST /v1/tx", 401), ("GET /healthz", 200)] {
        let (mut socket, status) = exchange(&solo.plain, &format!("{}\r\n", head(line)));
        assert_eq!(status, expected);
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.read_to_end(&mut Vec::new()).expect("the node closes the connection");
    }
    let whole = format!("{}authorization: Bearer {TOKEN}\r\n\r\n3\r\na=1\r\n0\r\n\r\n", head("POST /v1/tx"));
    assert_eq!(exchange(&solo.plain, &whole).1, 202);
}

/// Returns the connection, which the node keeps open, and the status of its answer.
fn exchange(node: &Client, request: &str) -> (TcpStream, u16) {
    let (mut socket, mut start) =
        (TcpStream::connect(node.url().trim_start_matches("http://")).unwrap(), [0; 12]);
    socket.write_all(request.as_bytes()).unwrap();
    socket.read_exact(&mut start).unwrap();
    (socket, str::from_utf8(&start[9..]).unwrap().parse().unwrap())
}
