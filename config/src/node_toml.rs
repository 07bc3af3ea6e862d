//! Reading and writing `node.toml`.

use std::{ops::Range, path::Path};

use serde_json::{Value, json};
use sheaf_files::unknown_version;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use crate::{ConfigError, NodeConfig, Override, settings};

const VERSION: u32 = 1;

impl NodeConfig {
    /// Returns the text of a `node.toml` with every key, each under a comment.
    pub fn to_toml(&self) -> String {
        let mut text =
            format!("# This node's settings. `sheaf config check` validates them.\nversion = {VERSION}\n");
        let mut open_table = "";
        for setting in settings::all() {
            let (table, name) = setting.key.split_once('.').unwrap_or(("", setting.key));
            text.push('\n');
            if table != open_table {
                text += &format!("[{table}]\n");
                open_table = table;
            }
            // These strings, numbers, booleans and lists are spelt alike in JSON and TOML.
            let value = (setting.get)(self);
            let is_unused =
                settings::LATER_KEYS.contains(&setting.key) && value == (setting.get)(&Self::default());
            text +=
                &format!("# {}\n{}{name} = {value}\n", setting.comment, if is_unused { "# " } else { "" });
        }
        text
    }

    /// Returns every key and value as one JSON object.
    pub fn to_json(&self) -> Value {
        let mut root = json!({ "version": VERSION });
        for setting in settings::all() {
            *setting.key.split('.').fold(&mut root, |table, name| &mut table[name]) = (setting.get)(self);
        }
        root
    }
}

pub(crate) fn parse(path: &Path, text: &str) -> Result<NodeConfig, ConfigError> {
    let source = Source { path, text };
    let root = DeTable::parse(text).map_err(|error| {
        let key = error.span().and_then(|span| text.get(span)).filter(|_| error.message() == "duplicate key");
        let advice =
            key.map(|key| format!(" `{}`; change it where the file first has it", key.escape_debug()));
        source.error(error.span(), format!("{}{}", error.message(), advice.unwrap_or_default()))
    })?;
    // First, as a later version's keys would all look like mistakes.
    let version = root.get_ref().get("version").map(|value| (value.span(), source.text_of(value)));
    if let Some((span, found)) = &version
        && *found != VERSION.to_string()
    {
        return Err(source.error(Some(span.clone()), unknown_version(found.escape_debug(), VERSION)));
    }
    let mut config = NodeConfig::default();
    source.apply_table(root.get_ref(), "", &mut config)?;
    match version {
        Some(_) => Ok(config),
        None => {
            Err(source.error(None, format!("it has no version; put `version = {VERSION}` on its first line")))
        }
    }
}

struct Source<'a> {
    path: &'a Path,
    text: &'a str,
}

impl Source<'_> {
    fn apply_table(
        &self,
        table: &DeTable<'_>,
        prefix: &str,
        config: &mut NodeConfig,
    ) -> Result<(), ConfigError> {
        for (name, value) in table {
            let key = format!("{prefix}{}", name.get_ref());
            let inner_prefix = format!("{key}.");
            let is_known_table = settings::all().any(|setting| setting.key.starts_with(&inner_prefix));
            match value.get_ref() {
                _ if key == "version" => {}
                // An unknown table is entered too, as its keys get better suggestions than its name.
                DeValue::Table(inner)
                    if is_known_table || (!inner.is_empty() && settings::find(&key).is_none()) =>
                {
                    self.apply_table(inner, &inner_prefix, config)?;
                }
                _ => Override::new(key, self.text_of(value))
                    .apply_to_node(config)
                    .map_err(|error| self.error(Some(name.span()), error))?,
            }
        }
        Ok(())
    }

    /// Spells a value as `--set` would.
    fn text_of(&self, value: &Spanned<DeValue<'_>>) -> String {
        let written = self.text.get(value.span()).unwrap_or_default();
        match value.get_ref() {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
                .map_or_else(|_| written.to_owned(), |number| number.to_string()),
            DeValue::Array(items) if items.iter().all(|item| item.get_ref().is_str()) => {
                Value::from_iter(items.iter().map(|item| self.text_of(item))).to_string()
            }
            _ => written.to_owned(),
        }
    }

    fn error(&self, span: Option<Range<usize>>, problem: impl ToString) -> ConfigError {
        let line =
            span.map(|span| 1 + self.text.bytes().take(span.start).filter(|byte| *byte == b'\n').count());
        ConfigError::invalid(self.path, line, problem)
    }
}
