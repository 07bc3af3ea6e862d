//! Makes a chain's keys, gentxs and genesis with its own commands, as its operators would.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sheaf_types::Stake;

use super::Cosmos;
use super::tool::Tool;

/// The SDK gives a unit of power for a million tokens, so a stake of 1 becomes a power of 100.
const TOKENS_PER_STAKE: u128 = 100_000_000;
const FUNDS: u128 = 1_000_000_000_000;
const USERS: [&str; 2] = ["alice", "bob"];
/// The SDK's own periods are days, and nobody would see a proposal pass.
const QUICK_VOTES: [(&str, &str); 2] =
    [("app_state.gov.params.voting_period", "30s"), ("app_state.gov.params.expedited_voting_period", "20s")];

/// A funded account. Its key is in the first node's keyring, and is for this cluster alone.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Account {
    pub name: String,
    pub address: String,
    pub mnemonic: String,
}

pub struct Founding {
    pub genesis: PathBuf,
    pub denom: String,
    pub accounts: Vec<Account>,
}

impl Cosmos {
    /// Makes an application's home within a node's `home`, with a key named `validator`. Its commands will talk to `api`.
    pub fn init(&self, home: &Path, name: &str, chain_id: &str, api: &str) -> Result<Account> {
        let tool = self.tool(home);
        tool.run(&["init", name, "--chain-id", chain_id])?;
        let settings = [
            ("chain-id", chain_id),
            ("keyring-backend", "test"),
            ("node", api),
            ("output", "text"),
            ("broadcast-mode", "sync"),
        ];
        let path = tool.home.join("config/client.toml");
        fs::write(&path, settings.map(|(key, value)| format!("{key} = {value:?}\n")).concat())
            .with_context(|| format!("cannot write {}", path.display()))?;
        add_key(&tool, "validator")
    }

    /// Takes each validator's home, account and stake. Every one of those homes ends up with the genesis.
    pub fn found(&self, chain_id: &str, validators: &[(PathBuf, Account, Stake)]) -> Result<Founding> {
        let first = self.tool(&validators.first().context("there is no validator")?.0);
        let denom = self.edit_genesis(&first.genesis_path())?;
        let accounts: Vec<Account> = USERS.iter().map(|name| add_key(&first, name)).collect::<Result<_>>()?;
        let bonds =
            validators.iter().map(|(_, account, stake)| (account, u128::from(*stake) * TOKENS_PER_STAKE));
        for (account, bond) in bonds.clone().chain(accounts.iter().map(|account| (account, 0))) {
            first.run(&[
                "genesis",
                "add-genesis-account",
                &account.address,
                &format!("{}{denom}", bond + FUNDS),
            ])?;
        }
        let gentxs = first.home.join("config/gentx");
        fs::create_dir_all(&gentxs).with_context(|| format!("cannot create {}", gentxs.display()))?;
        for (number, ((home, ..), (_, bond))) in validators.iter().zip(bonds).enumerate() {
            self.adopt_genesis(home, &first.genesis_path())?;
            let (amount, out) = (format!("{bond}{denom}"), gentxs.join(format!("{number}.json")));
            let options =
                ["--chain-id", chain_id, "--ip", "127.0.0.1", "--output-document", &out.to_string_lossy()];
            self.tool(home).run(&[&["genesis", "gentx", "validator", &amount], &options[..]].concat())?;
        }
        first.run(&["genesis", "collect-gentxs"])?;
        validators.iter().try_for_each(|(home, ..)| self.adopt_genesis(home, &first.genesis_path()))?;
        Ok(Founding { genesis: first.genesis_path(), denom, accounts })
    }

    /// The SDK reads its chain id from its own copy of the genesis.
    pub fn adopt_genesis(&self, home: &Path, genesis: &Path) -> Result<()> {
        let own = self.tool(home).genesis_path();
        if own != genesis {
            fs::copy(genesis, &own).with_context(|| format!("cannot copy {}", genesis.display()))?;
        }
        Ok(())
    }

    pub fn consensus_key_path(&self, home: &Path) -> PathBuf {
        self.tool(home).home.join("config/priv_validator_key.json")
    }

    fn tool(&self, home: &Path) -> Tool<'_> {
        Tool { binary: &self.binary, home: home.join("app") }
    }

    /// Makes the changes that were asked for, and returns the token that is staked.
    fn edit_genesis(&self, path: &Path) -> Result<String> {
        let read = || -> Result<Value> { Ok(serde_json::from_slice(&fs::read(path)?)?) };
        let mut genesis = read().with_context(|| format!("cannot read {}", path.display()))?;
        for (field, value) in QUICK_VOTES {
            // A chain need not have that module.
            let _ = change(&mut genesis, field, value);
        }
        self.genesis_changes.iter().try_for_each(|(field, value)| change(&mut genesis, field, value))?;
        fs::write(path, genesis.to_string()).with_context(|| format!("cannot write {}", path.display()))?;
        let denom = genesis["app_state"]["staking"]["params"]["bond_denom"].as_str();
        Ok(denom
            .context("the chain's genesis has no `bond_denom`; --cosmos needs the SDK's staking module")?
            .into())
    }
}

/// A field that holds text gets `value` as it is, and any other gets it as JSON.
fn change(genesis: &mut Value, field: &str, value: &str) -> Result<()> {
    let place = genesis.pointer_mut(&format!("/{}", field.replace('.', "/")));
    let place = place.with_context(|| format!("--cosmos-set: the chain's genesis has no `{field}`"))?;
    *place = match place {
        Value::String(_) => value.into(),
        _ => serde_json::from_str(value).with_context(|| format!("--cosmos-set: `{field}` takes JSON"))?,
    };
    Ok(())
}

fn add_key(tool: &Tool<'_>, name: &str) -> Result<Account> {
    let printed = tool.run(&["keys", "add", name, "--keyring-backend", "test", "--output", "json"])?;
    serde_json::from_str(&printed).context("the chain's `keys add` printed no key in JSON")
}
