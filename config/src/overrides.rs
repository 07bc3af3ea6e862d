use std::{fmt, str::FromStr};

use serde_json::{Map, Value};
use sheaf_types::Parameters;

use crate::{NodeConfig, SettingError, settings, values::parse_size};

/// One `KEY=VALUE` from `--set`: a genesis parameter, or a node setting by its dotted key.
///
/// A failed override changes nothing. Parameters' ranges depend on one another, so they are checked
/// when the genesis is built.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Override {
    key: String,
    value: String,
}

impl Override {
    /// Makes an override from its two halves.
    pub fn new(key: impl Into<String>, value: impl Into<String>) -> Self {
        Self { key: key.into(), value: value.into() }
    }

    /// Returns whether the key is a genesis parameter.
    pub fn is_parameter(&self) -> bool {
        fields(&Parameters::default()).contains_key(&self.key)
    }

    /// Changes whichever of the two has the key.
    pub fn apply(&self, parameters: &mut Parameters, config: &mut NodeConfig) -> Result<(), SettingError> {
        if self.is_parameter() { self.apply_to_parameters(parameters) } else { self.apply_to_node(config) }
    }

    /// Changes a node setting.
    pub fn apply_to_node(&self, config: &mut NodeConfig) -> Result<(), SettingError> {
        match settings::find(&self.key) {
            Some(setting) => (setting.set)(config, &self.value).map_err(|problem| self.bad_value(problem)),
            None if self.is_parameter() => Err(SettingError::NotANodeSetting(self.key.clone())),
            None => Err(self.unknown_key()),
        }
    }

    /// Changes a genesis parameter.
    pub fn apply_to_parameters(&self, parameters: &mut Parameters) -> Result<(), SettingError> {
        // Going through the serde model keeps this in step as parameters are added.
        let mut fields = fields(parameters);
        match fields.get_mut(&self.key) {
            Some(field) => *field = self.value_like(field).map_err(|problem| self.bad_value(problem))?,
            None if settings::find(&self.key).is_some() => {
                return Err(SettingError::NotAParameter(self.key.clone()));
            }
            None => return Err(self.unknown_key()),
        }
        *parameters = serde_json::from_value(fields.into()).map_err(|problem| self.bad_value(problem))?;
        Ok(())
    }

    fn value_like(&self, current: &Value) -> Result<Value, String> {
        match current {
            Value::String(_) => Ok(self.value.as_str().into()),
            Value::Number(_) if self.key.ends_with("_bytes") => parse_size(&self.value).map(Value::from),
            _ => serde_json::from_str(&self.value).map_err(|_| format!("expected a value such as {current}")),
        }
    }

    fn bad_value(&self, problem: impl ToString) -> SettingError {
        SettingError::bad_value(&self.key, &self.value, problem)
    }

    fn unknown_key(&self) -> SettingError {
        let parameters = fields(&Parameters::default());
        let node_keys = settings::all().map(|setting| setting.key);
        let known: Vec<_> = node_keys.chain(parameters.keys().map(String::as_str)).collect();
        SettingError::unknown_key(&self.key, &known)
    }
}

fn fields(parameters: &Parameters) -> Map<String, Value> {
    match serde_json::to_value(parameters) {
        Ok(Value::Object(fields)) => fields,
        _ => Map::new(),
    }
}

impl FromStr for Override {
    type Err = SettingError;

    fn from_str(text: &str) -> Result<Self, SettingError> {
        let (key, value) =
            text.split_once('=').ok_or_else(|| SettingError::NotAnAssignment(text.to_owned()))?;
        Ok(Self::new(key.trim(), value.trim()))
    }
}

impl fmt::Display for Override {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.key, self.value)
    }
}
