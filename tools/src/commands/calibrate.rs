//! `numaq calibrate`: this machine's profile.

use std::path::PathBuf;

use anyhow::{Context, Result};
use numaq::Topology;

use crate::model::calibrate::calibrate;
use crate::output::{self, Format, progress};

#[derive(clap::Args)]
pub struct Args {
    /// Save the profile in this file, as well as printing it.
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    progress("timing caches, memory and transfers between cores");
    let (profile, text) = calibrate(&Topology::discover()?, || Ok(()))?;
    if let Some(path) = &args.out {
        std::fs::write(path, &text)
            .with_context(|| format!("cannot write {}; choose another --out", path.display()))?;
    }
    match format {
        Format::Table => output::print(text.trim_end()),
        Format::Json => output::print(output::to_json(&profile)?),
    }
}
