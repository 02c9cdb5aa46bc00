//! `numaq sweep`: speed and order over threads, pinning, placement, queue, workload and settings.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::args::{self, Calls, Cases, Csv, Domains};
use crate::measure::disturbance::{WARNING, marked};
use crate::output::{self, Format, progress, table};
use crate::progress::Progress;
use crate::saved::{self, RESULTS, Record, Settings};
use crate::scenario::Scenario;
use crate::sweep::advice::{Advice, WITHHELD, advise};
use crate::sweep::compare::{self, Ratio};
use crate::sweep::grid::Grid;
use crate::sweep::results::Run;
use crate::sweep::{self, FIGURES, Method, Point, Simulation};
use crate::workload::Workload::{Hold, Monotonic, Uniform};
use crate::{model, numbers, page, text};

#[derive(clap::Args, Serialize)]
pub struct Args {
    /// The folder for index.html, results.json, results.csv and sweep.svg, which are updated as it
    /// goes. If it is interrupted, the same command goes on from there.
    #[arg(long, value_name = "DIR")]
    #[serde(skip)]
    out: PathBuf,
    /// Run nothing, and draw these saved results together, with ratios to the first. Each is a file
    /// or a folder.
    #[arg(long, value_name = "PATH", num_args = 1..)]
    #[serde(skip)]
    from: Vec<PathBuf>,
    #[command(flatten)]
    #[serde(skip)]
    csv: Csv,
    #[command(flatten)]
    #[serde(flatten)]
    cases: Cases,
    /// Simulate a machine in place of measuring this one: a profile's file, haswell, intel-4s,
    /// amd-4s, epyc-milan-2s, ice-lake-2s or graviton3.
    #[arg(long, value_name = "MACHINE")]
    #[arg(conflicts_with_all = ["repeats", "milliseconds", "prefault", "no_handle"])]
    model: Option<String>,
    /// In the model, take each CPU away for 20 µs, on average once a millisecond.
    #[arg(long, requires = "model")]
    interrupts: bool,
    #[command(flatten)]
    #[serde(flatten)]
    domains: Domains,
    /// What the results call the machine [default: host, or the model's name].
    #[arg(long)]
    name: Option<String>,
    /// Rounds, in each of which every queue runs once.
    #[arg(long, default_value_t = 3, value_parser = numbers::count::<u16>(1..=65_535))]
    repeats: u16,
    /// How long each run is timed.
    #[arg(long, default_value_t = 150, value_parser = numbers::milliseconds::<u32>(1..=u32::MAX.into()))]
    milliseconds: u32,
    #[command(flatten)]
    #[serde(flatten)]
    calls: Calls,
    /// Seeds the keys and the queues' choices.
    #[arg(long, default_value_t = 1, value_parser = numbers::seed())]
    seed: u64,
    #[command(flatten)]
    #[serde(flatten)]
    grid: Grid,
}

#[derive(Serialize)]
struct Report<'a> {
    disturbed: bool,
    recommendations: Vec<Advice<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    ratios: Vec<Ratio<'a>>,
    runs: &'a [Run],
}

impl<'a> Report<'a> {
    fn of(runs: &'a [Run]) -> Self {
        Self {
            disturbed: runs.iter().any(Run::is_disturbed),
            recommendations: runs.iter().filter_map(advise).collect(),
            ratios: compare::ratios(runs),
            runs,
        }
    }
}

pub fn run(args: &Args, format: Format) -> Result<()> {
    let format = args.csv.or(format)?;
    let runs = if args.from.is_empty() { vec![sweep(args)?] } else { gather(args)? };
    save(&args.out, &runs)?;
    progress(format_args!("wrote {}", args.out.join("index.html").display()));
    match format {
        Format::Csv => output::print(sweep::to_csv(&runs)?.trim_end()),
        _ => output::report(&Report::of(&runs), format),
    }
}

fn load(file: &Path) -> Result<Vec<Run>> {
    #[derive(Deserialize)]
    struct Saved {
        runs: Vec<Run>,
    }
    let Saved { runs } = saved::read(file, "the results of `numaq sweep`")?;
    ensure!(!runs.is_empty(), "{} holds no runs", text::name(file));
    Ok(runs)
}

fn gather(args: &Args) -> Result<Vec<Run>> {
    let files = saved::files(&args.from, RESULTS, Some(&args.out))?;
    let runs = files.iter().map(|file| load(file)).collect::<Result<Vec<_>>>()?.concat();
    saved::set_aside(&args.out, &files)?;
    Ok(runs)
}

fn save(folder: &Path, runs: &[Run]) -> Result<()> {
    let files = [
        (RESULTS, output::to_json(&Report::of(runs))?),
        ("results.csv", sweep::to_csv(runs)?),
        ("sweep.svg", sweep::page::headline(runs)),
        ("index.html", sweep::page::draw(runs)),
    ];
    page::save(folder, &files)
}

/// The run in `folder`, if it is one that `fresh` would repeat and that has something left to do.
fn earlier(folder: &Path, fresh: &Run) -> Option<Run> {
    let [run] = load(&folder.join(RESULTS)).ok()?.try_into().ok()?;
    let run: Run = run;
    (run.is_plan_of(fresh) && (run.is_unfinished() || run.is_disturbed())).then_some(run)
}

fn sweep(args: &Args) -> Result<Run> {
    let profile = args.model.as_deref().map(args::profile).transpose()?;
    let (topology, is_modelled) = (&args.domains.on(profile.as_ref())?, profile.is_some());
    let cases = args.cases.list(&[Hold, Uniform, Monotonic], |scenario| {
        let is_phased = is_modelled && scenario == Scenario::FillDrain;
        let cannot = is_phased || !scenario.shape(2).pattern.is_steady();
        cannot.then_some("cannot be swept like this; use `numaq bench`")
    })?;
    args.calls.check(&args.grid.queues(is_modelled));
    let settings = args.grid.settings((&cases, args.cases.are_given()), topology, is_modelled)?;
    let simulation = profile.as_ref().map(|profile| Simulation {
        interrupts: args.interrupts,
        seed: args.seed,
        ..Simulation::new(profile, topology, model::QUICK)
    });
    if let Some(simulation) = simulation {
        settings.iter().try_for_each(|setting| setting.check_for(simulation))?;
    }
    let method = Method {
        access: args.calls.access(),
        prefault: args.calls.prefault,
        seed: args.seed,
        ..Method::new(args.repeats, Duration::from_millis(args.milliseconds.into()))
    };

    let mut fresh = match &profile {
        None => Run::measured("host", topology),
        Some(profile) => Run::modelled(profile, topology),
    };
    fresh.trace = cases[0].trace();
    fresh.record = Record::now(Settings::of(args), fresh.trace.as_ref(), profile.as_ref());
    fresh.by_l3 = args.domains.l3;
    fresh.machine.name = args.name.clone().unwrap_or(fresh.machine.name);
    fresh.planned = settings.iter().map(|setting| setting.contenders.len()).sum();
    // An unusable folder is reported now, but earlier results stay until there is a new point.
    page::save(&args.out, &[])?;
    let mut run = earlier(&args.out, &fresh).unwrap_or(fresh);
    let left = sweep::left_of(&settings, &run, run.is_unfinished());
    if !run.points.is_empty() {
        saved::say_resumed(&args.out, run.points.len(), !run.is_unfinished());
    }

    let costs = left.iter().map(|setting| setting.cost(is_modelled));
    let (mut steps, workers) =
        (Progress::new(settings.len() - left.len(), costs), sweep::workers()?);
    for setting in left {
        steps.begin(setting);
        let mut part = run.without_points();
        match simulation {
            None => setting.measure(topology, method, &mut part)?,
            Some(simulation) => part.points = workers.install(|| setting.model(simulation))?,
        }
        if run.points.is_empty() {
            saved::set_aside(&args.out, &[])?;
        }
        run.merge(part);
        save(&args.out, std::slice::from_ref(&run))?;
        steps.end(setting.cost(is_modelled));
    }
    Ok(run)
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (names, mut parts) = (compare::names(self.runs), Vec::new());
        for (run, name) in self.runs.iter().zip(&names) {
            let row = |point: &Point| {
                let Point { pin, placement, size, threads, .. } = point.clone();
                let labels = [point.job(), pin, placement, marked(point.label(), point.disturbed)];
                [&labels[..], &[size.to_string(), threads.to_string()], &point.figures()].concat()
            };
            let header = "workload,pin,placement,queue,size,threads".split(',').chain(FIGURES);
            parts.push(format!("{name}\n{}", run.description().join("\n")));
            parts.push(table(4, header, run.points.iter().map(row)));
            parts.extend(run.counter_notes().iter().map(|note| format!("note: {note}")));
        }
        if !self.ratios.is_empty() {
            let rows = self.ratios.iter().map(|ratio| ratio.cells(&names));
            parts.push(format!("{}\n\n{}", compare::TITLE, table(3, compare::HEADER, rows)));
        } else if self.runs.len() > 1 {
            parts.push(compare::NONE.into());
        }
        parts.extend(self.disturbed.then(|| WARNING.into()));
        for run in self.runs.iter().filter(|run| !run.points.is_empty()) {
            match advise(run) {
                Some(advice) => parts.extend([advice.to_string()].into_iter().chain(advice.code)),
                None => parts.push(format!("{}: {WITHHELD}", run.machine.name)),
            }
        }
        f.write_str(&parts.join("\n\n"))
    }
}
