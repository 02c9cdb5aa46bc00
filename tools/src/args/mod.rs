//! Arguments that several commands take.
//!
//! They serialise as the [settings](crate::saved::Settings) of a result, so a flag that only says
//! where a result goes is skipped.

mod cases;
mod machine;
mod profile;
mod run;

use anyhow::{Result, ensure};

pub use self::cases::{Cases, TraceFile};
pub use self::machine::{Domains, Machine, parse_pin_order};
pub use self::profile::{doubts, profile};
pub use self::run::{Calls, Run};
use crate::output::{Format, Usage};

#[derive(clap::Args)]
pub struct Csv {
    /// Print CSV in place of the table.
    #[arg(long)]
    csv: bool,
}

impl Csv {
    pub fn or(&self, format: Format) -> Result<Format> {
        let refusal = Usage("--csv and --json exclude each other".into());
        ensure!(!(self.csv && format == Format::Json), refusal);
        Ok(if self.csv { Format::Csv } else { format })
    }
}
