//! A machine's profile by its name or from a file, and what is doubtful in one.

use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::{Context, Result, bail};
use numaq_platform::machines::Profile;

use crate::output::{Usage, progress};
use crate::{kind, text};

/// What servers of the last twenty years have, with a margin. A key stands for those under it too.
const PLAUSIBLE: [(&str, RangeInclusive<f64>); 16] = [
    ("clock_ghz", 0.8..=7.0),
    ("issue_width", 1.0..=16.0),
    ("l1_kib", 8.0..=1024.0),
    ("l2_kib", 64.0..=65_536.0),
    ("l3_kib", 256.0..=2e6),
    ("l1_ns", 0.3..=6.0),
    ("l2_ns", 1.0..=40.0),
    ("l3_ns", 3.0..=200.0),
    ("atomic_ns", 0.3..=100.0),
    ("select_ns", 0.3..=100.0),
    ("pause_ns", 0.1..=200.0),
    ("memory_ns", 30.0..=1000.0),
    ("transfer_ns", 5.0..=1000.0),
    ("link_gb_s", 1.0..=1000.0),
    ("wake_call_ns", 100.0..=2e5),
    ("wake_ns", 500.0..=5e5),
];

/// In each list, a number is no smaller than those before it.
const RISING: [&[&str]; 4] = [
    &["l1_kib", "l2_kib"],
    &["l1_ns", "l2_ns", "l3_ns", "memory_ns.local", "memory_ns.one_hop", "memory_ns.two_hops"],
    &["transfer_ns.local", "transfer_ns.one_hop", "transfer_ns.two_hops"],
    &["wake_call_ns", "wake_ns"],
];

pub(super) fn machines() -> String {
    Profile::built_in().map(|profile| profile.name).collect::<Vec<_>>().join(", ")
}

/// A built-in machine, or the one in a file. It warns of a file's [`doubts`].
pub fn profile(name: &str) -> Result<Profile> {
    let path = Path::new(name);
    if let Some(profile) = Profile::named(name) {
        return Ok(profile);
    } else if !(path.exists() || name == "-" || name.contains(['/', '.'])) {
        bail!(Usage(format!("{name:?} is not a file, nor one of {}", machines())));
    }
    let (text, name) = (text::read_to_string(path)?, text::name(path));
    let parsed = Profile::parse(&text).map_err(|error| match text.contains("basis = ") {
        true => error.into(),
        false => kind::blame(&text, error.into()),
    });
    let profile = parsed.with_context(|| format!("cannot read {name} as a machine's profile"))?;
    doubts(&profile, &text)
        .iter()
        .for_each(|doubt| progress(format_args!("warning: {name}: {doubt}")));
    Ok(profile)
}

/// The keys of its `text` that the `profile` ignores, and its values that no real machine has.
pub fn doubts(profile: &Profile, text: &str) -> Vec<String> {
    let text = &text.replace("\r\n", "\n").replace('\r', "\n");
    let mut doubts = Vec::new();
    let mut doubt = |key: &str, cause: String| {
        let line_of = |name| text.lines().position(|line| line.trim_start().starts_with(name));
        let line = line_of(key).or_else(|| key.split('.').find_map(line_of));
        let line = line.map_or(String::new(), |line| format!("line {}: ", line + 1));
        doubts.push(format!("{line}{key} {cause}"));
    };
    if let Ok(toml) = toml::Deserializer::parse(text) {
        let unknown = |path: serde_ignored::Path<'_>| {
            let cause = "is no key of a profile, and is ignored; check its spelling";
            doubt(&path.to_string().replace(".?", ""), cause.into());
        };
        _ = serde_ignored::deserialize::<_, _, Profile>(toml, unknown);
    }
    let numbers = profile.numbers();
    for (key, number) in &numbers {
        let range = PLAUSIBLE.into_iter().find(|(name, _)| key.starts_with(name));
        if let Some((_, range)) = range.filter(|(_, range)| !range.contains(&number.value)) {
            let (value, (least, most)) = (number.value, range.into_inner());
            doubt(
                key,
                format!("is {value}, which is implausible; real machines have {least} to {most}"),
            );
        }
    }
    for keys in RISING {
        let given = keys.iter().filter_map(|key| numbers.iter().find(|number| number.0 == *key));
        for ((before, least), (key, number)) in given.clone().zip(given.skip(1)) {
            if number.value < least.value {
                let (value, least) = (number.value, least.value);
                doubt(key, format!("is {value}, which is implausible; {before} is {least}"));
            }
        }
    }
    doubts
}

#[cfg(test)]
mod tests {
    use super::*;

    const HASWELL: &str = include_str!("../../../platform/machines/haswell.toml");

    fn doubts_after(from: &str, to: &str) -> Vec<String> {
        let text = HASWELL.replace(from, to);
        doubts(&Profile::parse(&text).unwrap(), &text)
    }

    #[test]
    fn the_built_in_machines_are_plausible() {
        Profile::built_in().for_each(|profile| assert_eq!(doubts(&profile, HASWELL), [""; 0]));
    }

    #[test]
    fn a_misspelt_key_is_named_at_any_depth() {
        for (from, to, doubt) in [
            ("pause_ns", "pause_nanos", "line 19: pause_nanos is no key"),
            ("4, basis", "4, notes = \"\", basis", "line 18: issue_width.notes is no key"),
            (
                "version = 1",
                "version = 1\nmemory_ns.twohops = 1",
                "line 6: memory_ns.twohops is no",
            ),
        ] {
            let doubts = doubts_after(from, to);
            assert!(matches!(&doubts[..], [only] if only.starts_with(doubt)), "{doubts:?}");
        }
    }

    #[test]
    fn a_value_is_doubted_by_itself_and_beside_its_neighbours() {
        assert!(doubts_after("= 2.6", "= 0.58")[0].starts_with("line 17: clock_ghz is 0.58"));
        assert!(doubts_after("= 136", "= 3500")[0].contains("memory_ns.one_hop is 3500"));
        assert!(doubts_after("= 136", "= 36")[0].ends_with("memory_ns.local is 98"));
    }
}
