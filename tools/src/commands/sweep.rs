//! `numaq sweep`: throughput over threads, pinning, placement, queue, workload and size.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
use numaq::Topology;
use serde::{Deserialize, Serialize};

use super::args;
use crate::output::{self, Format, Usage, name_of, progress, table};
use crate::sweep::advice::{Advice, advise};
use crate::sweep::grid::Grid;
use crate::sweep::results::{self, Point, Run};
use crate::sweep::{self, draw};
use crate::{model, page};

#[derive(clap::Args)]
pub struct Args {
    /// The folder for index.html, results.json and results.csv. They are updated as it goes.
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Run nothing, and draw these saved results together.
    #[arg(long, value_name = "FILE", num_args = 1..)]
    #[arg(conflicts_with_all = ["axes", "model", "name", "repeats", "milliseconds"])]
    from: Vec<PathBuf>,
    /// Simulate a machine in place of measuring this one: haswell, intel-4s, amd-4s or a profile.
    #[arg(long, value_name = "MACHINE", conflicts_with_all = ["repeats", "milliseconds"])]
    model: Option<String>,
    /// What the results call the machine [default: host, or the model's name].
    #[arg(long)]
    name: Option<String>,
    /// Rounds, in each of which every queue runs once.
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
    /// How long each run is timed.
    #[arg(long, default_value_t = 150, value_parser = clap::value_parser!(u32).range(1..))]
    milliseconds: u32,
    #[command(flatten)]
    grid: Grid,
}

#[derive(Serialize)]
struct Report<'a> {
    recommendations: Vec<Advice<'a>>,
    runs: &'a [Run],
}

impl<'a> Report<'a> {
    fn of(runs: &'a [Run]) -> Self {
        Self { recommendations: runs.iter().filter_map(advise).collect(), runs }
    }
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let runs = if args.from.is_empty() { vec![sweep(args)?] } else { load(&args.from)? };
    save(&args.out, &runs)?;
    progress(format_args!("wrote {}", args.out.join("index.html").display()));
    output::report(&Report::of(&runs), format)
}

fn load(paths: &[PathBuf]) -> Result<Vec<Run>> {
    #[derive(Deserialize)]
    struct Saved {
        runs: Vec<Run>,
    }
    let read = |path: &PathBuf| output::from_json::<Saved>(path, "a sweep's results");
    let saved: Vec<_> = paths.iter().map(read).collect::<Result<_>>()?;
    Ok(saved.into_iter().flat_map(|saved| saved.runs).collect())
}

fn save(folder: &Path, runs: &[Run]) -> Result<()> {
    let files = [
        ("results.json", output::to_json(&Report::of(runs))?),
        ("results.csv", results::to_csv(runs)?),
        ("index.html", draw::page(runs)),
    ];
    page::save(folder, &files)
}

fn sweep(args: &Args) -> Result<Run> {
    let profile = args.model.as_deref().map(args::profile).transpose()?;
    let topology =
        profile.as_ref().map_or_else(Topology::discover, |model| Ok(model.topology()))?;
    let settings = args.grid.settings(&topology, profile.is_some());
    if settings.is_empty() {
        bail!(Usage("rivals run with local memory only; add it to --placement".into()));
    }
    if let Some(profile) = &profile {
        settings.iter().try_for_each(|setting| setting.check_for(profile))?;
    }
    let mut run = profile.as_ref().map_or_else(|| Run::measured("host", &topology), Run::modelled);
    run.machine.name = args.name.clone().unwrap_or(run.machine.name);
    run.planned = settings.iter().map(|setting| setting.contenders.len()).sum();
    // An unusable folder is reported now, but earlier results stay until there is a new point.
    page::save(&args.out, &[])?;

    let (workers, time) = (sweep::workers()?, Duration::from_millis(args.milliseconds.into()));
    for (index, setting) in settings.iter().enumerate() {
        progress(format_args!(
            "[{}/{}] {}, {} items, {} pinning, {} memory, {} thread(s)",
            index + 1,
            settings.len(),
            name_of(&setting.workload),
            setting.size,
            name_of(&setting.pin),
            name_of(&setting.memory),
            setting.threads
        ));
        match &profile {
            None => setting.measure(&topology, args.repeats, time, &mut run)?,
            Some(profile) => {
                run.points.extend(workers.install(|| setting.model(profile, model::QUICK))?);
            }
        }
        save(&args.out, std::slice::from_ref(&run))?;
    }
    Ok(run)
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for run in self.runs {
            let row = |point: &Point| {
                let Point { workload, pin, placement, size, threads, mops, .. } = point.clone();
                let labels = [workload, pin, placement, point.label()];
                let mops = [mops.median, mops.min, mops.max].map(|mops| format!("{mops:.1}"));
                [&labels[..], &[size.to_string(), threads.to_string()], &mops].concat()
            };
            let header = "workload,pin,placement,queue,size,threads,Mops/s,min,max".split(',');
            let points = table(4, header, run.points.iter().map(row));
            writeln!(f, "{}, {}\n\n{points}\n", run.machine.name, draw::describe(run))?;
        }
        let advice: Vec<_> = self.recommendations.iter().map(Advice::to_string).collect();
        f.write_str(&advice.join("\n"))
    }
}
