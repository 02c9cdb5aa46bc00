//! Reads a profile, and refuses one that describes no machine.

use std::ops::RangeInclusive;

use serde::Deserialize;

use super::{Profile, Shape};

/// A model keeps the nodes that share a line in one 64-bit word.
const MAX_NODES: usize = 64;
/// Linux's own limit.
const MAX_CPUS: usize = 8192;
/// Enough to join every pair of nodes twice.
const MAX_LINKS: usize = MAX_NODES * MAX_NODES;
/// Holds any real latency in ns, size in KiB and rate, yet keeps sums of them far from overflow.
const NUMBERS: RangeInclusive<f64> = 0.01..=1e7;

/// Why a text is not a machine's profile.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {cause}")]
#[non_exhaustive]
pub struct ProfileError {
    /// The line at fault, from 1.
    pub line: usize,
    /// What is wrong with it.
    pub cause: String,
}

impl Profile {
    /// Reads TOML. Keys that it does not know are ignored.
    ///
    /// # Errors
    ///
    /// If the text is not TOML, has another version, lacks a key, or is inconsistent.
    pub fn parse(text: &str) -> Result<Self, ProfileError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        // A lone carriage return ends no line in TOML.
        let text = &text.replace("\r\n", "\n").replace('\r', "\n");
        let last = text.trim_end().lines().count().max(1);
        let malformed = |error: toml::de::Error| ProfileError {
            line: match error.span() {
                Some(span) if span.end > 0 => 1 + text[..span.start].matches('\n').count(),
                _ => last,
            },
            cause: error.message().to_owned(),
        };
        let inconsistent = |(key, cause): (String, String)| {
            let line = text.lines().position(|line| line.trim_start().starts_with(&key));
            ProfileError {
                line: line.map_or(last, |line| line + 1),
                cause: format!("{key} {cause}"),
            }
        };
        let Versioned { version } = toml::from_str(text).map_err(malformed)?;
        if version != Self::VERSION {
            let cause = format!("is {version}, and this numaq reads {}; upgrade it", Self::VERSION);
            return Err(inconsistent(("version".into(), cause)));
        }
        let profile: Self = toml::from_str(text).map_err(malformed)?;
        profile.check().map_err(inconsistent)?;
        Ok(profile)
    }

    /// The key at fault, and what is wrong with it.
    fn check(&self) -> Result<(), (String, String)> {
        let fault = |key: &str, cause: String| Err((key.to_owned(), cause));
        let Shape { sockets, nodes_per_socket, cores_per_node, threads_per_core } =
            self.shape.value;
        let nodes = sockets.saturating_mul(nodes_per_socket);
        let cpus = nodes.saturating_mul(cores_per_node).saturating_mul(threads_per_core);
        if nodes > MAX_NODES || !(1..=MAX_CPUS).contains(&cpus) {
            let limits = format!("1 to {MAX_NODES} nodes and 1 to {MAX_CPUS} CPUs");
            return fault("shape", format!("has {nodes} nodes and {cpus} CPUs; it needs {limits}"));
        }
        if let Some((key, number)) = self.numbers().iter().find(|n| !NUMBERS.contains(&n.1.value)) {
            let (least, most) = NUMBERS.into_inner();
            return fault(key, format!("is {}; it must be from {least} to {most}", number.value));
        }
        if self.links.value.len() > MAX_LINKS {
            return fault("links", format!("has more than {MAX_LINKS} entries"));
        }
        if let Some(link) = self.links.value.iter().find(|&&[a, b]| a == b || a.max(b) >= nodes) {
            return fault("links", format!("has {link:?}; a link joins two of nodes 0..{nodes}"));
        }
        if nodes > 1 && self.link_gb_s.is_none() {
            return fault("link_gb_s", "is missing; a machine with links needs it".into());
        }
        for (from, to) in (0..nodes).flat_map(|from| (0..from).map(move |to| (from, to))) {
            let Some(reach) = self.reach(from, to) else {
                return fault("links", format!("gives no way from node {from} to node {to}"));
            };
            for (table, latencies) in self.tables() {
                if let (key, None) = latencies.entries()[reach] {
                    let cause = format!("is missing; nodes {to} and {from} need it");
                    return fault(&format!("{table}.{key}"), cause);
                }
            }
        }
        Ok(())
    }
}
