//! When and how a result was made.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use numaq_platform::machines::Profile;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::text;
use crate::trace::Summary;

/// The flags that bear on a result, as they could be typed. Those without a value are left out. A file
/// that a flag names has a checksum beside it.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings(BTreeMap<String, String>);

impl Settings {
    /// `args` are a command's, and serialise as one object.
    pub fn of(args: &impl Serialize) -> Self {
        let Ok(Value::Object(flags)) = serde_json::to_value(args) else {
            unreachable!("arguments are a struct of plain values")
        };
        let flags = flags.iter().map(|(flag, value)| (flag.replace('_', "-"), typed(value)));
        Self(flags.filter(|(_, value)| !value.is_empty()).collect())
    }

    /// Whether they are the same. A file is known by its checksum, whatever its path.
    pub fn are_like(&self, other: &Self) -> bool {
        let flags = |Self(flags): &Self| {
            let is_path = |flag: &String| flags.contains_key(&format!("{flag}-checksum"));
            Vec::from_iter(flags.clone().into_iter().filter(|(flag, _)| !is_path(flag)))
        };
        flags(self) == flags(other)
    }

    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

fn typed(value: &Value) -> String {
    match value {
        Value::Null | Value::Bool(false) => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(values) => Vec::from_iter(values.iter().map(typed)).join(","),
        other => other.to_string().trim_end_matches(".0").into(),
    }
}

/// Early files have none of it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Record {
    /// When the run began, in UTC.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub command: Option<String>,
    #[serde(default, skip_serializing_if = "Settings::is_empty")]
    pub settings: Settings,
}

impl Record {
    /// Of this process, which runs a `trace` or a `model` if it has one. The hour has no bearing on a
    /// modelled result, so that has only the day.
    pub fn now(mut settings: Settings, trace: Option<&Summary>, model: Option<&Profile>) -> Self {
        let format = if model.is_some() { "%F" } else { "%FT%TZ" };
        let file = model.filter(|&model| Profile::named(&model.name).as_ref() != Some(model));
        let checksums = [
            trace.map(|trace| ("trace-checksum".into(), trace.checksum.clone())),
            file.map(|file| ("model-checksum".into(), text::checksum(serde_json::to_vec(file)))),
        ];
        settings.0.extend(checksums.into_iter().flatten());
        let quoted = |word: std::ffi::OsString| {
            let word = word.to_string_lossy();
            let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_=,./:+".contains(c);
            match !word.is_empty() && word.chars().all(is_plain) {
                true => word.into_owned(),
                false => shlex::try_quote(&word).expect("no argument holds a NUL").into_owned(),
            }
        };
        let words = ["numaq".into()].into_iter().chain(std::env::args_os().skip(1).map(quoted));
        Self {
            date: Some(Timestamp::now().strftime(format).to_string()),
            command: Some(Vec::from_iter(words).join(" ")),
            settings,
        }
    }

    /// The date and the command line, if they were saved.
    pub fn line(&self) -> Option<String> {
        Some(format!("Run on {}: {}", self.date.as_ref()?, self.command.as_ref()?))
    }
}

/// For each record, what tells it from the others, such as `factor=4`. The flags that a label `shows`
/// already are left out, and so are the records that have no settings.
pub fn differences(records: &[&Record], shows: &[&str]) -> Vec<String> {
    let known =
        || records.iter().map(|record| &record.settings.0).filter(|flags| !flags.is_empty());
    let differs = |flag: &&String| BTreeSet::from_iter(known().map(|one| one.get(*flag))).len() > 1;
    let mut flags = BTreeSet::from_iter(known().flat_map(BTreeMap::keys).filter(differs));
    // A file's name says more than its checksum, unless it is the same.
    let named = flags.clone();
    let is_told =
        |flag: &str| named.iter().any(|name| flag.strip_suffix("-checksum") == Some(name));
    flags.retain(|flag| !shows.contains(&flag.as_str()) && !is_told(flag));
    let label = |record: &&Record| {
        let own = &record.settings.0;
        let flag = |&flag: &&String| format!("{flag}={}", own.get(flag).map_or("default", |v| v));
        if own.is_empty() {
            String::new()
        } else {
            Vec::from_iter(flags.iter().map(flag)).join(" ")
        }
    };
    records.iter().map(label).collect()
}
