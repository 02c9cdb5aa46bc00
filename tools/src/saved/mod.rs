//! Results that were saved: how they are found and read, and what they say of how they were made.

mod record;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde::de::DeserializeOwned;

pub use self::record::{Record, Settings, differences};
use crate::kind::{blame, kind};
use crate::output::{SCHEMA, progress};
use crate::text;

/// The file that `sweep`, `reproduce` and `latency` write, and the one that `perf` does.
pub const RESULTS: &str = "results.json";
pub const REPORT: &str = "report.json";
/// Where the first is kept once another run has taken its place.
const PREVIOUS: &str = "previous.json";

/// Reads what [`to_json`](crate::output::to_json) wrote. `what` names the kind of report for the error.
pub fn read<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Version {
        schema: u32,
    }
    let json = text::read_to_string(path)?;
    let parse = || {
        let Version { schema } = serde_json::from_str(&json).map_err(|e| blame(&json, e.into()))?;
        ensure!(
            schema == SCHEMA,
            "its schema is {schema}, and this numaq reads {SCHEMA}; upgrade numaq"
        );
        serde_json::from_str(&json).map_err(|error| match kind(&json) {
            // It is damaged, and the parser's message says where.
            Some(kind) if kind.starts_with(what) => error.into(),
            _ => blame(&json, error.into()),
        })
    };
    parse().with_context(|| format!("cannot read {} as {what}", text::name(path)))
}

/// The files that `paths` stand for. A folder stands for its file of this `name`. Without one, it
/// stands for its JSON files and for those of that name in its own folders, in alphabetical order, but not for
/// what was written `out` of them before.
pub fn files(paths: &[PathBuf], name: &str, out: Option<&Path>) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if !path.is_dir() || path.join(name).exists() {
            files.push(if path.is_dir() { path.join(name) } else { path.clone() });
            continue;
        }
        let entries = path.read_dir().with_context(|| format!("cannot read {}", path.display()))?;
        let inside = |entry: PathBuf| if entry.is_dir() { entry.join(name) } else { entry };
        let is_json = |file: &PathBuf| {
            let name = file.to_string_lossy().to_lowercase();
            file.is_file() && name.trim_end_matches(".gz").ends_with(".json")
        };
        let mut found =
            Vec::from_iter(entries.flatten().map(|entry| inside(entry.path())).filter(is_json));
        let own = out.and_then(|out| out.join(name).canonicalize().ok());
        found.retain(|file| file.canonicalize().ok() != own);
        ensure!(!found.is_empty(), "{} has no {name}, nor any other JSON file", path.display());
        found.sort();
        files.extend(found);
    }
    Ok(files)
}

/// Renames the results in `folder`, if it has any, so that new ones do not destroy them. There is no
/// need if they are among the `sources` of the new ones.
pub fn set_aside(folder: &Path, sources: &[PathBuf]) -> Result<()> {
    let (file, previous) = (folder.join(RESULTS), folder.join(PREVIOUS));
    let Ok(real) = file.canonicalize() else { return Ok(()) };
    if !sources.iter().any(|source| source.canonicalize().is_ok_and(|source| source == real)) {
        std::fs::rename(&file, &previous)
            .with_context(|| format!("cannot rename {}; choose another --out", file.display()))?;
        progress(format_args!("the results of the run before are now {}", previous.display()));
    }
    Ok(())
}

/// Says that a run in `folder` is taken up again, to finish it or to redo what was `disturbed`.
pub fn say_resumed(folder: &Path, points: usize, disturbed: bool) {
    let rest = if disturbed { "measuring the disturbed ones again" } else { "going on from them" };
    let file = folder.join(RESULTS);
    progress(format_args!(
        "resuming: {} has {points} saved points, so {rest}; remove it to start afresh",
        file.display()
    ));
}
