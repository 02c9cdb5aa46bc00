//! The page of `numaq reproduce`.

use numaq_platform::machines::{Marked, Profile};

use super::checks::{self, Comparison, MODEL_TOLERANCE, REFERENCE, Scaling, WORKLOADS, WithWork};
use super::figures::{THROUGHPUT, Throughput, tail_plot};
use super::tails::{THREADS, Tail};
use super::terms::{C2, HOST, OURS};
use super::{Study, claims, figure_1, gruber};
use crate::page::{Axis, Cell, Curve, Page, Plot};
use crate::sweep::draw::{self, Figure, counter_plots};
use crate::sweep::results::{Run, Source};
use crate::sweep::{self, Point};

pub fn page(study: &Study) -> String {
    let mut page = Page::new("The MultiQueue paper, reproduced");
    page.paragraph(
        "The figures of Rihani, Sanders and Dementiev, “MultiQueues: Simpler, Faster, and Better \
         Relaxed Concurrent Priority Queues” (2014), with numaq's default preset, balanced, added. \
         A run is measured if this machine has the sockets and cores of the paper's; otherwise it is \
         modelled, by running the real code in a simulation of that machine. Each plot says which. \
         Beside each speed is its order: the rank error of a pop is the number of smaller keys that \
         were queued. Whiskers span the rounds of a measurement or the parts of a simulation. HT fills \
         both threads of one socket's cores before it takes the next socket.",
    );
    if study.quick {
        page.paragraph("This is a quick run, with fewer and shorter points.");
    }
    study.record.line().inspect(|line| page.paragraph(line));
    study.warnings().for_each(|warning| page.warning(warning));
    page.contents();
    let (machines, others) = THROUGHPUT.split_at(3);
    throughput(&mut page, study, "The three machines' curves", machines);
    throughput(&mut page, study, "The paper's other figures of throughput", others);
    verdicts(&mut page, study);
    first_figure(&mut page, study);
    sockets(&mut page, study);
    quality(&mut page, study);
    published(&mut page, study);
    host(&mut page, study);
    inputs(&mut page, study);
    page.finish()
}

fn verdicts(page: &mut Page, study: &Study) {
    let verdicts = claims::judge(study);
    if verdicts.is_empty() {
        return;
    }
    page.heading(&claims::summary(&verdicts));
    page.paragraph(
        "These are the paper's written claims. Those on its Figure 1 have tests that the figure's own \
         points pass. A ratio holds within 25%, a drop must exceed 2% at the first point past its boundary, one \
         drop must be 4% deeper than another, and “by far” means twice. The SprayList is the one \
         that the paper ran, which drops equal keys and never reuses memory. A claim that the model \
         was fitted to is no test of it.",
    );
    let row = |verdict: claims::Verdict| {
        vec![
            verdict.id.into(),
            verdict.claim.into(),
            verdict.figure.into(),
            format!("{}{}", verdict.source.name(), if verdict.fitted { ", fitted" } else { "" })
                .into(),
            match verdict.judged {
                true => Cell::verdict(verdict.holds, if verdict.holds { "holds" } else { "fails" }),
                false => "not judged".into(),
            },
            verdict.cause.unwrap_or_default().into(),
        ]
    };
    let header = ["", "claim", "our figure", "source", "verdict", "likely cause"];
    page.table(&header, verdicts.into_iter().map(row));
}

fn first_figure(page: &mut Page, study: &Study) {
    let pairs = figure_1::compare(study);
    if pairs.is_empty() {
        return;
    }
    page.heading("The model against the paper's measurements");
    page.paragraph(figure_1::SOURCE);
    page.plots(figure_1::plots(study));
    page.folded("All points; an error is green within a factor of 1.5", |page| {
        let row = |pair: &figure_1::Pair| {
            let [figures @ .., error] = pair.cells();
            figures
                .map(Cell::from)
                .into_iter()
                .chain([Cell::verdict(pair.is_close(), error)])
                .collect()
        };
        page.table(&figure_1::Pair::HEADER, pairs.iter().map(row));
    });
}

fn socket_plot(study: &Study, job: (&str, u64), figure: Figure) -> Plot {
    let mut runs = checks::machines(study);
    runs.retain(|run| checks::by_sockets(run, job, OURS).len() > 1);
    let mut curves = Vec::new();
    for label in [OURS, C2] {
        for (style, run) in runs.iter().enumerate() {
            let points = checks::by_sockets(run, job, label).into_iter();
            curves.push(Curve {
                name: format!("{}, {}", label.trim_end_matches(" c=2"), run.machine.name),
                style,
                dashed: label != OURS,
                samples: points.filter_map(|(sockets, p)| figure.sample(sockets, p)).collect(),
            });
        }
    }
    let note = |(source, runs): (String, Vec<&Run>)| {
        let names: Vec<_> = runs.iter().map(|run| run.machine.name.as_str()).collect();
        format!("{source}: {}", names.join(", "))
    };
    let sources = draw::grouped(runs, |run| run.source.name().into());
    Plot {
        title: figure.title(&format!("{}, by sockets", sweep::job(job.0, job.1, false))),
        note: sources.into_iter().map(note).collect::<Vec<_>>().join("; "),
        x: Axis::count("sockets, with a thread on each of their CPUs"),
        y: figure.axis(&curves),
        curves,
        boundaries: Vec::new(),
    }
}

/// The default preset against the paper's queue, as an image of its own.
pub fn headline(study: &Study) -> String {
    let has_curves = |&job: &(&str, u64)| !socket_plot(study, job, Figure::Speed).is_empty();
    let mut jobs = [REFERENCE].into_iter().chain(WORKLOADS.map(|workload| (workload, 0)));
    let job = jobs.find(has_curves).unwrap_or(REFERENCE);
    let plots = Figure::both_at(job.1).map(|figure| socket_plot(study, job, figure));
    Plot::row(&Vec::from_iter(plots.into_iter().filter(|plot| !plot.is_empty())))
}

fn plain(cells: Vec<String>) -> Vec<Cell> {
    cells.into_iter().map(Cell::from).collect()
}

fn sockets(page: &mut Page, study: &Study) {
    page.heading("The default preset, socket by socket");
    page.paragraph(
        "Go by hold, in which every item passes through the whole queue. The paper's uniform keys \
         degenerate: the large ones pile up, so that nearly every push is the smallest key and is \
         popped next. The queue is then a stack, which flatters any design that keeps pushes local.",
    );
    let with_work = checks::with_work(study);
    if !with_work.is_empty() {
        page.subheading(WithWork::TITLE);
        page.table(&WithWork::HEADER, with_work.iter().map(WithWork::cells).map(plain));
        page.plots(
            Figure::both_at(REFERENCE.1).map(|figure| socket_plot(study, REFERENCE, figure)),
        );
        page.subheading("With no work");
    }
    page.table(&Scaling::HEADER, checks::scaling(study).iter().map(Scaling::cells).map(plain));
    for workload in WORKLOADS {
        page.plots(Figure::BOTH.map(|figure| socket_plot(study, (workload, 0), figure)));
    }
    let shapes = checks::shapes(study);
    if !shapes.is_empty() {
        page.heading("Shallow queues, separate producers and consumers, and adaptive");
        page.table(&checks::SHAPES_HEADER, shapes.into_iter().map(plain));
    }
}

/// Each figure as the paper has it, and again with the default preset.
fn throughput(page: &mut Page, study: &Study, heading: &str, figures: &[Throughput]) {
    let runs = |name| {
        study.runs.iter().filter(move |run| run.machine.name == name && !run.points.is_empty())
    };
    let shown = Vec::from_iter(figures.iter().filter(|figure| runs(figure.machine).count() > 0));
    if !shown.is_empty() {
        page.heading(heading);
    }
    for figure in shown {
        page.subheading(figure.title);
        for run in runs(figure.machine) {
            page.plots(figure.original(run));
            page.folded("The same, with the default preset", |page| {
                page.plots(figure.with_ours(run))
            });
            let counters = counter_plots(run, &figure.points(run));
            if !counters.iter().all(Plot::is_empty) {
                page.folded("Misses and failed locks behind this figure", |page| {
                    page.plots(counters);
                    run.counter_notes().iter().for_each(|note| page.paragraph(note));
                });
            }
        }
    }
}

fn quality(page: &mut Page, study: &Study) {
    if study.tails.is_empty() {
        return;
    }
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

/// The error is green where the model's ratio to the measurement `is_close`.
fn comparisons(page: &mut Page, points: &[Comparison], is_close: fn(f64) -> bool) {
    let row = |point: &Comparison| {
        let cell = |(column, text): (usize, String)| match column {
            4 => Cell::verdict(is_close(point.ratio()), text),
            _ => text.into(),
        };
        point.cells().into_iter().enumerate().map(cell).collect()
    };
    page.table(&[&["queue"][..], &Comparison::HEADER].concat(), points.iter().map(row));
}

fn published(page: &mut Page, study: &Study) {
    let points = gruber::compare(study);
    if !points.is_empty() {
        page.heading(&gruber::title(study));
        page.paragraph(
            "Jakob Gruber measured four Opteron 6168 (schuay/masters_thesis, 2016), with 10^6 uniform \
             keys, and pushes and pops at random. An error is green within a factor of 1.5.",
        );
        comparisons(page, &points, |ratio| ratio.max(ratio.recip()) <= gruber::TOLERANCE);
    }
}

fn host(page: &mut Page, study: &Study) {
    let Some(run) = study.run(HOST, Source::Measured) else { return };
    page.heading("The model against this machine (predicted)");
    run.description().iter().for_each(|line| page.paragraph(line));
    page.paragraph(&format!(
        "The model knows this machine only by its calibration. The workload is {}, and an error is \
         green within 35%. This checks the costs within a socket, and none between.",
        run.points.first().map_or("unknown".into(), Point::job)
    ));
    let points = checks::compare(study);
    comparisons(page, &points, |ratio| (ratio - 1.0).abs() <= MODEL_TOLERANCE);
    checks::lead_on_host(&points).inspect(|lead| page.paragraph(lead));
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
    let flags = [
        ("broadcasts", &profile.broadcasts),
        ("memory_per_socket", &profile.memory_per_socket),
        ("lacks_vectors", &profile.lacks_vectors),
    ];
    let given = flags.into_iter().filter_map(|(key, flag)| Some((key, flag.as_ref()?)));
    rows.extend(given.map(|(key, flag)| row(key, flag, flag.value.to_string())));
    rows.extend(profile.numbers().iter().map(|(key, n)| row(key, n, n.value.to_string())));
    rows
}
