//! `numaq reproduce`: the MultiQueue paper's figures and claims.

use std::fmt;
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use crate::output::{self, Format, progress, table};
use crate::page;
use crate::paper::checks::{self, Comparison, Scaling};
use crate::paper::claims::{self, Verdict};
use crate::paper::{self, Study, draw};
use crate::sweep::results;

#[derive(clap::Args)]
pub struct Args {
    /// The folder for index.html, results.json, results.csv, rank-errors.csv and scaling.svg.
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Run fewer and shorter points.
    #[arg(long)]
    quick: bool,
    /// Run nothing, and judge and draw these saved results again.
    #[arg(long, value_name = "FILE", conflicts_with = "quick")]
    from: Option<PathBuf>,
}

#[derive(Serialize)]
struct Report<'a> {
    claims: Vec<Verdict>,
    scaling: Vec<Scaling>,
    host: Vec<Comparison>,
    #[serde(flatten)]
    study: &'a Study,
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let study = match &args.from {
        Some(path) => output::from_json(path, "the results of `numaq reproduce`")?,
        None => page::save(&args.out, &[]).and_then(|()| paper::conduct(args.quick))?,
    };
    let report = Report {
        claims: claims::judge(&study),
        scaling: checks::scaling(&study),
        host: checks::compare(&study),
        study: &study,
    };
    let files = [
        ("results.json", output::to_json(&report)?),
        ("results.csv", results::to_csv(&study.runs)?),
        ("rank-errors.csv", paper::tails::to_csv(&study.tails)?),
        ("scaling.svg", draw::headline(&study)),
        ("index.html", draw::page(&study)),
    ];
    page::save(&args.out, &files)?;
    progress(format_args!("wrote {}", args.out.join("index.html").display()));
    output::report(&report, format)
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Verdict { id, source, holds, claim, figure, .. } in &self.claims {
            let verdict = if *holds { "holds" } else { "FAILS" };
            writeln!(f, "{id}  {verdict}  {claim}\n           {}: {figure}", source.name())?;
        }
        let holding = self.claims.iter().filter(|verdict| verdict.holds).count();
        writeln!(f, "{holding} of {} claims hold\n", self.claims.len())?;

        let rows = self.scaling.iter().map(|Scaling { machine, source, workload, mops, lead }| {
            let mops: Vec<_> = mops.iter().map(|mops| format!("{mops:.0}")).collect();
            let labels = [workload, machine, source.name()].map(String::from);
            [&labels[..], &[mops.join(", "), format!("{lead:.1}")]].concat()
        });
        let header =
            ["workload", "machine", "source", "balanced, Mops/s by sockets", "times paper"];
        writeln!(f, "{}\n", table(4, header, rows))?;

        let rows = self.host.iter().map(|point| {
            let mops = [point.measured, point.modelled].map(|mops| format!("{mops:.1}"));
            let error = format!("{:+.0}%", 100.0 * point.error());
            [&[point.queue.clone(), point.threads.to_string()][..], &mops, &[error]].concat()
        });
        f.write_str(&table(
            1,
            ["on this machine", "threads", "measured", "modelled", "error"],
            rows,
        ))
    }
}
