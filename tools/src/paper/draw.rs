//! The page of `numaq reproduce`.

use numaq_platform::machines::{Marked, Profile};

use super::checks::{self, MODEL_TOLERANCE, WORKLOADS};
use super::tails::{THREADS, Tail};
use super::{AMD, C2, C4, HASWELL, HOST, INTEL, OURS, Study, by_size, claims, select};
use crate::page::{Axis, Cell, Curve, Page, Plot, Sample};
use crate::sweep::draw::{self, MOPS, by_threads, counter_plots, sample, style_of};
use crate::sweep::results::{Point, Run, Source};

/// What the default preset aims at on a whole machine, as a multiple of the paper's queue.
const AIM: f64 = 3.0;

pub fn page(study: &Study) -> String {
    let mut page = Page::new("The MultiQueue paper, reproduced");
    page.paragraph(
        "The figures of Rihani, Sanders and Dementiev, “MultiQueues: Simpler, Faster, and Better \
         Relaxed Concurrent Priority Queues” (2014), with numaq's default preset, balanced, added. \
         Rank errors are computed for real. Throughput is measured if this machine has the sockets \
         and cores of the paper's; otherwise it is modelled, by running the real code in a \
         simulation of that machine. Each plot says which. Whiskers span the rounds of a \
         measurement or the parts of a simulation.",
    );
    if study.quick {
        page.paragraph("This is a quick run, with fewer and shorter points.");
    }
    verdicts(&mut page, study);
    sockets(&mut page, study);
    throughput(&mut page, study);
    quality(&mut page, study);
    host(&mut page, study);
    inputs(&mut page, study);
    page.finish()
}

fn verdicts(page: &mut Page, study: &Study) {
    let verdicts = claims::judge(study);
    let holding = verdicts.iter().filter(|verdict| verdict.holds).count();
    page.heading(&format!("{holding} of the paper's {} claims hold", verdicts.len()));
    page.paragraph(
        "The paper's plotted points are not published, so its written claims are judged. A ratio \
         holds within 25%, and a drop must exceed 2%. Three of the model's parameters are fitted to \
         H2, H4 and H5, so those are no test of it; they are listed at the end.",
    );
    let row = |verdict: claims::Verdict| {
        vec![
            verdict.id.into(),
            verdict.claim.into(),
            verdict.figure.into(),
            verdict.source.name().into(),
            Cell::verdict(verdict.holds, if verdict.holds { "holds" } else { "fails" }),
            verdict.cause.unwrap_or_default().into(),
        ]
    };
    let header = ["", "claim", "our figure", "source", "verdict", "likely cause"];
    page.table(&header, verdicts.into_iter().map(row));
}

fn socket_plot(study: &Study, workload: &str) -> Plot {
    let runs = [HASWELL, INTEL, AMD].map(|machine| study.best_run(machine));
    let mut curves = Vec::new();
    for label in [OURS, C2] {
        for (style, run) in runs.iter().enumerate().filter_map(|(style, &run)| Some((style, run?)))
        {
            let points = checks::by_sockets(run, workload, label).into_iter();
            curves.push(Curve {
                name: format!("{label}, {}", run.machine.name),
                style: [0, 1, 3][style],
                dashed: label != OURS,
                samples: points.map(|(sockets, point)| sample(sockets, point)).collect(),
            });
        }
    }
    let sources = draw::grouped(runs.into_iter().flatten(), |run| run.source.name().into());
    let note = |(source, runs): (String, Vec<&Run>)| {
        let names: Vec<_> = runs.iter().map(|run| run.machine.name.as_str()).collect();
        format!("{source}: {}", names.join(", "))
    };
    Plot {
        title: format!("Throughput by sockets: {workload} keys"),
        note: sources.into_iter().map(note).collect::<Vec<_>>().join("; "),
        x: Axis::count("sockets, with a thread on each of their CPUs"),
        y: Axis::linear(MOPS),
        curves,
        boundaries: Vec::new(),
    }
}

/// The default preset against the paper's queue, as an image of its own.
pub fn headline(study: &Study) -> String {
    Plot::row(&[WORKLOADS[0], WORKLOADS[1]].map(|workload| socket_plot(study, workload)))
}

fn sockets(page: &mut Page, study: &Study) {
    page.heading("Does the default preset gain with each socket?");
    let row = |scaling: checks::Scaling| {
        let mops: Vec<_> = scaling.mops.iter().map(|mops| format!("{mops:.0}")).collect();
        let gains = scaling.keeps_gaining();
        vec![
            scaling.workload.into(),
            scaling.machine.into(),
            scaling.source.name().into(),
            mops.join(" → ").into(),
            Cell::verdict(gains, if gains { "yes" } else { "no" }),
            Cell::verdict(scaling.lead >= AIM, format!("{:.1}×", scaling.lead)),
        ]
    };
    let lead = format!("times paper c=2 on all sockets (aim: {AIM})");
    let header = ["workload", "machine", "source", "Mops/s by sockets", "always gains", &lead];
    page.table(&header, checks::scaling(study).into_iter().map(row));
    page.plots(WORKLOADS.map(|workload| socket_plot(study, workload)));
}

/// A figure as the paper has it, and again on a log scale with the default preset.
fn twice(page: &mut Page, title: &str, plot: impl Fn(&str, Axis) -> Plot) {
    let mut original = plot(title, Axis::linear(MOPS));
    original.curves.retain(|curve| !curve.name.starts_with(OURS));
    page.plots([original, plot("The same, with the default preset", Axis::log(MOPS))]);
}

fn throughput(page: &mut Page, study: &Study) {
    page.heading("Throughput");
    let runs = |name| study.runs.iter().filter(move |run| run.machine.name == name);
    let figure = |page: &mut Page, run: &Run, title, workload, pin| {
        twice(page, title, |title, y| {
            let mut curves = by_threads(select(run, workload, pin));
            if (workload, pin) == ("uniform", "compact") {
                let one_socket = select(run, workload, "smt-first").into_iter();
                let wanted = |p: &&Point| p.threads <= 28 && [OURS, C2, C4].contains(&&*p.label());
                let hyperthreads = by_threads(one_socket.filter(wanted)).into_iter();
                let rename = |c: Curve| Curve { name: c.name + ", HT", dashed: true, ..c };
                curves.extend(hyperthreads.map(rename));
            }
            draw::plot(run, pin, title, y, curves)
        });
        let counters = counter_plots(run, &select(run, workload, pin));
        if !counters.iter().all(Plot::is_empty) {
            page.folded("Misses and failed locks behind this figure", |page| page.plots(counters));
        }
    };
    for run in runs(HASWELL) {
        figure(
            page,
            run,
            "Uniform keys (HT: both threads of each core, one socket)",
            "uniform",
            "compact",
        );
        figure(page, run, "Monotonic keys", "monotonic", "compact");
        twice(page, "Queue size, at 56 threads", |title, y| {
            let mut curves = draw::curves(by_size(run), Point::label, |p| Some(sample(p.size, p)));
            curves.retain(|curve| curve.samples.len() > 1);
            let boundaries = vec![(112.0, "one item a slot at c=2".into())];
            let (title, note, x) =
                (title.into(), run.provenance(), Axis::log("items at the start"));
            Plot { title, note, x, y, curves, boundaries }
        });
    }
    runs(INTEL).for_each(|run| figure(page, run, "4-socket Intel", "uniform", "smt-first"));
    runs(AMD).for_each(|run| figure(page, run, "4-socket AMD", "uniform", "smt-first"));
}

fn tail_plot(study: &Study, threads: usize) -> Plot {
    let tails = || study.tails.iter().filter(|tail| tail.threads == threads);
    let curve = |tail: &Tail, formula: bool| {
        let share = |&(rank, share): &(u32, f64)| {
            let y = if formula { tail.formula(rank)? } else { share };
            (y * tail.deletes as f64 >= 0.99).then_some(Sample { x: rank.into(), y, spread: None })
        };
        let name = if formula { format!("formula, c={}", tail.factor?) } else { tail.label() };
        let style = style_of(&tail.label()).unwrap_or(Curve::STYLES - 1);
        let samples = tail.tail.iter().filter_map(share).collect();
        Some(Curve { name, style, dashed: formula, samples })
    };
    let deletes = tails().next().map_or(0, |tail| tail.deletes);
    Plot {
        title: format!("Tail of the rank error, {threads} threads"),
        note: format!("measured: {deletes} pops, replayed on one thread; formula: (1 − 2/cp)^k"),
        x: Axis::count("rank k"),
        y: Axis::log("share of pops with a rank error above k"),
        curves: [false, true]
            .iter()
            .flat_map(|&f| tails().filter_map(move |t| curve(t, f)))
            .collect(),
        boundaries: Vec::new(),
    }
}

fn quality(page: &mut Page, study: &Study) {
    page.heading("Rank errors");
    page.plots(THREADS.map(|threads| tail_plot(study, threads)));
    let row = |tail: &Tail| {
        let cell = |index: usize| match (tail.quartiles[index], tail.published()) {
            (ours, None) => ours.to_string().into(),
            (ours, Some(paper)) if index == 0 || index == 4 => {
                format!("{ours} ({})", paper[index]).into()
            }
            (ours, Some(paper)) => {
                let near = claims::near(ours.into(), paper[index].into());
                Cell::verdict(near, format!("{ours} ({})", paper[index]))
            }
        };
        [tail.label().into(), tail.threads.to_string().into()]
            .into_iter()
            .chain((0..5).map(cell))
            .collect()
    };
    page.paragraph("The paper's figures are in brackets. A quartile is green within 25% of it.");
    let header = ["queue", "threads", "0%", "25%", "50%", "75%", "100%"];
    page.table(&header, study.tails.iter().map(row));
}

fn host(page: &mut Page, study: &Study) {
    let Some(run) = study.run(HOST, Source::Measured) else { return };
    page.heading("The model against this machine");
    page.paragraph(&draw::describe(run));
    page.paragraph(
        "The model knows this machine only by its calibrated latencies. The workload is uniform, \
         and an error is green within 35%. This checks the costs within a socket, and none between.",
    );
    let row = |comparison: checks::Comparison| {
        let (error, [least, most]) = (comparison.error(), comparison.rounds);
        vec![
            comparison.queue.into(),
            comparison.threads.to_string().into(),
            format!("{:.1} ({least:.1} to {most:.1})", comparison.measured).into(),
            format!("{:.1}", comparison.modelled).into(),
            Cell::verdict(error.abs() <= MODEL_TOLERANCE, format!("{:+.0}%", 100.0 * error)),
        ]
    };
    let header = ["queue", "threads", "measured Mops/s", "modelled Mops/s", "error"];
    page.table(&header, checks::compare(study).into_iter().map(row));
}

fn inputs(page: &mut Page, study: &Study) {
    page.heading("What goes into the model");
    let rows = study.parameters.iter().map(|parameter| {
        let basis = match &*parameter.fitted_to {
            "" => "assumed".into(),
            claims => format!("fitted to {claims}"),
        };
        let (name, meaning) = (parameter.name.clone(), parameter.meaning.clone());
        [name, parameter.value.to_string(), basis, meaning].map(Cell::from).into()
    });
    page.table(&["parameter", "value", "basis", "meaning"], rows);
    for profile in &study.profiles {
        page.folded(&format!("{}: {}", profile.name, profile.description), |page| {
            page.table(&["key", "value", "basis", "note"], profile_rows(profile));
        });
    }
}

fn profile_rows(profile: &Profile) -> Vec<Vec<Cell>> {
    fn row<T>(key: &str, marked: &Marked<T>, value: String) -> Vec<Cell> {
        let basis = format!("{:?}", marked.basis).to_lowercase();
        [key.into(), value, basis, marked.note.clone()].map(Cell::from).into()
    }
    let Profile { shape, links, l3_tracks_cores: tracks, .. } = profile;
    let counts = format!(
        "{} sockets × {} nodes × {} cores × {} threads",
        shape.value.sockets,
        shape.value.nodes_per_socket,
        shape.value.cores_per_node,
        shape.value.threads_per_core
    );
    let mut rows = vec![
        row("shape", shape, counts),
        row("links", links, format!("{:?}", links.value)),
        row("l3_tracks_cores", tracks, tracks.value.to_string()),
    ];
    rows.extend(profile.numbers().iter().map(|(key, n)| row(key, n, n.value.to_string())));
    rows
}
