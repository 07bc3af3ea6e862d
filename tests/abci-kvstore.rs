//! Serves `tendermint-abci`'s key-value application, as a process that a test can kill.

use std::error::Error;

use tendermint_abci::{KeyValueStoreApp, ServerBuilder};

fn main() -> Result<(), Box<dyn Error>> {
    let address = std::env::args().nth(1).ok_or("give the address to listen on, such as 127.0.0.1:26658")?;
    let (app, driver) = KeyValueStoreApp::new();
    let server = ServerBuilder::default().bind(address, app)?;
    std::thread::spawn(move || drop(driver.run()));
    Ok(server.listen()?)
}
