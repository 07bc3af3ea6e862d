//! A guardian's own process: its log, and the files under it.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Stdio;
use std::time::Duration;

use crate::by_hand::{ByHand, free_address};
use crate::support::{KilledOnDrop, Run, commit, eventually};

#[tokio::test(flavor = "multi_thread")]
async fn a_guardian_whose_standard_error_nobody_reads_goes_on_signing() {
    let (network, short) = (ByHand::new(), tempfile::tempdir().unwrap());
    let socket = short.path().join("s");
    let address = format!("--set=guardian_link.address=unix:{}", socket.display());
    let node = network.init("solo", &["--set=guardian=process", &address]);
    network.found(&["solo"]);
    let mut run = network.sheaf(&["guardian", "run", "--home", "solo"]);
    let _guardian = KilledOnDrop(run.stderr(Stdio::piped()).spawn().unwrap());
    eventually("the guardian", async || UnixStream::connect(&socket).ok()).await;

    // Each visit logs two lines, and together they are more than the pipe and the queue hold.
    for _ in 0..40 {
        let visitors: Vec<_> = (0..40).map(|_| UnixStream::connect(&socket).unwrap()).collect();
        for mut visitor in visitors {
            visitor.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
            visitor
                .write_all(b"sheaf-guardian\x01\x00")
                .and_then(|()| visitor.read_exact(&mut [0; 16]))
                .unwrap();
        }
    }
    let mut process = network.run("solo");
    process.until_it_says("started").await;
    commit(&node, "still=signing").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn damaged_key_files_are_named_at_once_and_a_lost_record_ends_the_process() {
    let network = ByHand::new();
    network.init("solo", &[]);
    let waypoint = network.found(&["solo"]);
    let mut split =
        network.sheaf(&["guardian", "split", "--home=solo", "--out=keeper", "--address", &free_address()]);
    let said = String::from_utf8(split.output().unwrap().stderr).unwrap();
    assert!(said.contains("moved to keeper/operator.json"), "{said}");
    assert!(network.path("keeper/operator.json").exists() && !network.path("solo/operator.json").exists());
    let bound =
        network.sheaf(&["guardian", "provision", "--home=keeper", "--waypoint", waypoint.trim()]).json();
    assert_eq!(bound["waypoint"], waypoint.trim());

    let (keys, link) = (network.path("keeper/guardian/keys.json"), network.path("keeper/guardian/link.json"));
    let before_rotation = fs::read(&keys).unwrap();
    network.sheaf(&["validator", "new-keys", "--home=keeper", "--out=new-keys.json"]).succeeds();
    let start = async || {
        let mut guardian = network.spawn(&["guardian", "run", "--home=keeper"], "keeper");
        guardian.until_it_says("guardian started").await;
        guardian
    };
    let cases: [(_, &[u8], _); 3] = [
        (&keys, &before_rotation, "keys.json lacks keys that it had before"),
        (&keys, b"{", "keys.json: they are damaged"),
        (&link, b"", "link.json"),
    ];
    for (path, content, expected) in cases {
        let (sound, mut guardian) = (fs::read(path).unwrap(), start().await);
        fs::write(path, content).unwrap();
        guardian.until_it_says(expected).await;
        fs::write(path, sound).unwrap();
    }

    let mut guardian = start().await;
    fs::remove_file(network.path("keeper/guardian/safety.dat")).unwrap();
    assert_eq!(guardian.exit().await.code(), Some(1));
    assert!(guardian.output().contains("safety.dat does not exist"));
}
