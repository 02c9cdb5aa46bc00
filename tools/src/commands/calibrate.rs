//! `numaq calibrate`: this machine's profile.

use std::path::PathBuf;

use anyhow::{Context, Result};
use numaq::Topology;
use numaq_platform::machines::Profile;
use serde::Serialize;

use crate::args;
use crate::model::calibrate::{Busy, calibrate};
use crate::output::{self, Format, progress};

#[derive(clap::Args)]
pub struct Args {
    /// Save the profile in this file, as well as printing it. A busy machine gets none.
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(Serialize)]
struct Report {
    disturbed: bool,
    #[serde(flatten)]
    profile: Option<Profile>,
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    progress("timing caches, memory and transfers between cores");
    let (profile, text) = match calibrate(&Topology::discover()?, || Ok(())) {
        Err(error) if error.is::<Busy>() && format == Format::Json => {
            output::print(output::to_json(&Report { disturbed: true, profile: None })?)?;
            return Err(error);
        }
        result => result?,
    };
    args::doubts(&profile, &text)
        .iter()
        .for_each(|doubt| progress(format_args!("warning: {doubt}")));
    if let Some(path) = &args.out {
        std::fs::write(path, &text)
            .with_context(|| format!("cannot write {}; choose another --out", path.display()))?;
    }
    match format {
        Format::Json => {
            output::print(output::to_json(&Report { disturbed: false, profile: Some(profile) })?)
        }
        _ => output::print(text.trim_end()),
    }
}
