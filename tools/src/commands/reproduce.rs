//! `numaq reproduce`: the MultiQueue paper's figures and claims.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use numaq_platform::machines::Profile;
use serde::Serialize;

use crate::output::{self, Format, progress, table};
use crate::page::{self, Plot};
use crate::paper::checks::{self, Comparison, Scaling, WithWork};
use crate::paper::claims::{self, Verdict};
use crate::paper::{self, HOST, Plan, Study, draw, figure_1, figures, gruber};
use crate::saved::{self, RESULTS, Record, Settings};
use crate::{args, sweep};

#[derive(clap::Args, Serialize)]
pub struct Args {
    /// The folder for index.html, results.json, two CSV files and an SVG of each figure, which are updated
    /// as it goes. If it is interrupted, the same command goes on from there.
    #[arg(long, value_name = "DIR")]
    #[serde(skip)]
    out: PathBuf,
    /// Run fewer and shorter points.
    #[arg(long)]
    quick: bool,
    /// Only these machines, separated by commas: haswell (with the rank errors), intel-4s, amd-4s,
    /// epyc-milan-2s, ice-lake-2s, graviton3, a profile's file, or host for the check on this one.
    #[arg(long, value_delimiter = ',')]
    machine: Vec<String>,
    /// Run nothing, and judge and draw again the results in this file or folder.
    #[arg(long, value_name = "PATH")]
    #[serde(skip)]
    from: Option<PathBuf>,
}

#[derive(Serialize)]
struct Report<'a> {
    disturbed: bool,
    claims: Vec<Verdict>,
    scaling: Vec<Scaling<'a>>,
    with_work: Vec<WithWork<'a>>,
    host: Vec<Comparison>,
    gruber: Vec<Comparison>,
    figure_1: Vec<figure_1::Pair>,
    #[serde(flatten)]
    study: &'a Study,
}

impl<'a> Report<'a> {
    fn of(study: &'a Study) -> Self {
        Self {
            disturbed: study.is_disturbed(),
            claims: claims::judge(study),
            scaling: checks::scaling(study),
            with_work: checks::with_work(study),
            host: checks::compare(study),
            gruber: gruber::compare(study),
            figure_1: figure_1::compare(study),
            study,
        }
    }
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let study = match &args.from {
        Some(path) => {
            let file = if path.is_dir() { path.join(RESULTS) } else { path.clone() };
            let study = load(&file)?;
            saved::set_aside(&args.out, &[file])?;
            study
        }
        None => conduct(args)?,
    };
    save(&args.out, &study)?;
    progress(format_args!("wrote {}", args.out.join("index.html").display()));
    output::report(&Report::of(&study), format)
}

fn load(file: &Path) -> Result<Study> {
    saved::read(file, "the results of `numaq reproduce`")
}

fn save(folder: &Path, study: &Study) -> Result<()> {
    let mut files = vec![
        (RESULTS, output::to_json(&Report::of(study))?),
        ("results.csv", sweep::to_csv(&study.runs)?),
        ("rank-errors.csv", paper::tails::to_csv(&study.tails)?),
        ("scaling.svg", draw::headline(study)),
        ("index.html", draw::page(study)),
    ];
    let mut images = figures::images(study);
    let first = figure_1::plots(study);
    images.push(("figure-1.svg".into(), (!first.is_empty()).then(|| Plot::row(&first))));
    for (name, image) in &images {
        match image {
            Some(image) => files.push((name, image.clone())),
            // One from an earlier run would pass for this run's.
            None => _ = std::fs::remove_file(folder.join(name)),
        }
    }
    page::save(folder, &files)
}

/// The machines to model, each once. A file's goes by the file's name, as its own may be taken.
fn profiles(names: &[String]) -> Result<Vec<Profile>> {
    if names.is_empty() {
        return Ok(Profile::built_in().collect());
    }
    let mut profiles = Vec::<Profile>::new();
    for name in names {
        if name != HOST && profiles.iter().all(|profile| profile.name != *name) {
            let mut profile = args::profile(name)?;
            profile.name.clone_from(name);
            profiles.push(profile);
        }
    }
    Ok(profiles)
}

fn conduct(args: &Args) -> Result<Study> {
    let checks_host = args.machine.is_empty() || args.machine.iter().any(|name| name == HOST);
    let plan = Plan::new(args.quick, profiles(&args.machine)?, checks_host)?;
    let fresh = plan.begin(Record::now(Settings::of(args), None, None), args.machine.clone());
    // An unusable folder is reported now, but earlier results stay until there is a new point.
    page::save(&args.out, &[])?;
    let has_work =
        |study: &Study| study.is_plan_of(&fresh) && (study.unfinished || study.is_disturbed());
    let earlier = load(&args.out.join(RESULTS)).ok().filter(has_work);
    if let Some(Study { runs, unfinished, .. }) = &earlier {
        saved::say_resumed(&args.out, runs.iter().map(|run| run.points.len()).sum(), !unfinished);
    }
    let owns_folder = AtomicBool::new(earlier.is_some());
    plan.conduct(earlier.unwrap_or(fresh), |study| {
        if !owns_folder.swap(true, Relaxed) {
            saved::set_aside(&args.out, &[])?;
        }
        save(&args.out, study)
    })
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Verdict { id, source, holds, judged, fitted, claim, figure, cause } in &self.claims {
            let verdict = if *holds {
                "holds"
            } else if *judged {
                "FAILS"
            } else {
                "  ?  "
            };
            let basis = if *fitted { ", fitted" } else { "" };
            writeln!(f, "{id}  {verdict}  {claim}\n           {}{basis}: {figure}", source.name())?;
            cause.iter().try_for_each(|cause| writeln!(f, "           likely cause: {cause}"))?;
        }
        write!(f, "{}", claims::summary(&self.claims))?;

        let mut show =
            |title: &str, labels, header: &[&str], rows: Vec<Vec<String>>| match rows.len() {
                0 => Ok(()),
                _ => write!(f, "\n\n{title}\n{}", table(labels, header, rows)),
            };
        let with_work = self.with_work.iter().map(WithWork::cells).collect();
        show(WithWork::TITLE, 2, &WithWork::HEADER, with_work)?;
        let scaling = self.scaling.iter().map(Scaling::cells).collect();
        show("With no work, socket by socket", 4, &Scaling::HEADER, scaling)?;
        show("Other shapes", 4, &checks::SHAPES_HEADER, checks::shapes(self.study))?;
        let pairs = self.figure_1.iter().map(|pair| pair.cells().into()).collect();
        let title = format!("The paper's Figure 1 ({})", figure_1::basis(self.study));
        show(&title, 1, &figure_1::Pair::HEADER, pairs)?;
        let header = [&["queue"][..], &Comparison::HEADER].concat();
        let rows = |points: &[Comparison]| points.iter().map(Comparison::cells).collect();
        show(&gruber::title(self.study), 1, &header, rows(&self.gruber))?;
        show("The model against this machine (predicted)", 1, &header, rows(&self.host))?;
        checks::lead_on_host(&self.host).iter().try_for_each(|lead| write!(f, "\n{lead}"))?;
        self.study.warnings().try_for_each(|warning| write!(f, "\n\n{warning}"))
    }
}
