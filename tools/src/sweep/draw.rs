//! Points as plots, and the sweep's page.

use std::collections::HashMap;

use super::advice::advise;
use super::results::{Point, Run};
use crate::page::{Axis, Cell, Curve, Page, Plot, Sample};

pub const MOPS: &str = "million operations a second";
/// The greatest ratio between two queues that is drawn on a linear axis.
const LINEAR_RANGE: f64 = 30.0;
/// The counters that get a plot. The CSV file has all.
const PLOTTED: [&str; 3] = ["cache_misses", "remote_accesses", "failed_locks"];

/// `items` by `key`, in the order in which the keys first appear.
pub fn grouped<T>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> String,
) -> Vec<(String, Vec<T>)> {
    let (mut groups, mut places) = (Vec::new(), HashMap::new());
    for item in items {
        let place = *places.entry(key(&item)).or_insert_with_key(|key| {
            groups.push((key.clone(), Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(item);
    }
    groups
}

/// A queue has the same style in every plot.
pub fn style_of(label: &str) -> Option<usize> {
    Some(match label {
        "balanced" => 0,
        "paper" | "paper c=2" => 1,
        "paper c=4" => 2,
        "spraylist" => 3,
        "linden" => 4,
        "lotan" | "locked-heap" => 5,
        "throughput" => 6,
        _ => return None,
    })
}

/// A point's throughput, drawn at `x`.
pub fn sample(x: usize, point: &Point) -> Sample {
    Sample { x: x as f64, y: point.mops.median, spread: Some([point.mops.min, point.mops.max]) }
}

/// One curve for each name. A name without a style of its own gets one that is free.
pub fn curves<'a>(
    points: impl IntoIterator<Item = &'a Point>,
    name: impl Fn(&Point) -> String,
    sample: impl Fn(&Point) -> Option<Sample>,
) -> Vec<Curve> {
    let groups = grouped(points, |point| name(point));
    let owned: Vec<_> = groups.iter().filter_map(|(name, _)| style_of(name)).collect();
    let (mut free, mut taken) = ((0..).filter(|style| !owned.contains(style)), Vec::new());
    let curve = |(name, points): (String, Vec<&Point>)| {
        let style = style_of(&name).filter(|style| !taken.contains(style));
        let style = style.or_else(|| free.next()).unwrap_or(0);
        taken.push(style);
        let samples: Vec<_> = points.into_iter().filter_map(&sample).collect();
        (!samples.is_empty()).then_some(Curve {
            name,
            style,
            dashed: style >= Curve::STYLES,
            samples,
        })
    };
    let mut curves: Vec<_> = groups.into_iter().filter_map(curve).collect();
    curves.sort_by_key(|curve| curve.style);
    curves
}

/// The throughput of each queue by threads.
pub fn by_threads<'a>(points: impl IntoIterator<Item = &'a Point>) -> Vec<Curve> {
    curves(points, Point::label, |point| Some(sample(point.threads, point)))
}

/// A plot over threads, with the boundaries of the pinning order `pin`.
pub fn plot(run: &Run, pin: &str, title: &str, y: Axis, curves: Vec<Curve>) -> Plot {
    let boundaries = run.machine.boundaries.get(pin).into_iter().flatten();
    Plot {
        title: title.into(),
        note: run.provenance(),
        x: Axis::count("threads"),
        y,
        curves,
        boundaries: boundaries.map(|b| (b.after as f64, b.label.clone())).collect(),
    }
}

/// A plot for each main counter that any of `points` has.
pub fn counter_plots(run: &Run, points: &[&Point]) -> [Plot; 3] {
    PLOTTED.map(|counter| {
        let sample = |point: &Point| {
            let count = *point.counters.get(counter)?;
            Some(Sample { x: point.threads as f64, y: count, spread: Some([count; 2]) })
        };
        let curves = curves(points.iter().copied(), Point::label, sample);
        let (name, pin) = (counter.replace('_', " "), points.first().map_or("", |p| &p.pin));
        plot(run, pin, &name, Axis::linear(&format!("{name} for each operation")), curves)
    })
}

fn setting(point: &Point) -> String {
    let Point { workload, size, pin, placement, .. } = point;
    format!("{workload}, {size} items, {pin} pinning, {placement} memory")
}

pub fn page(runs: &[Run]) -> String {
    let mut page = Page::new("numaq sweep");
    page.paragraph(
        "An operation is a push or a pop. A marker is the median of the rounds, or of the parts of \
         a simulation, and its whisker spans them all. Dotted lines mark where the pinning order \
         first takes another socket or a second thread of a core.",
    );
    if runs.len() > 1 {
        page.heading("Machines side by side");
        page.plots(side_by_side(runs));
    }
    runs.iter().for_each(|run| section(&mut page, run));
    page.finish()
}

/// Each queue that ran on several machines, in the first setting of the first run.
fn side_by_side(runs: &[Run]) -> Vec<Plot> {
    let Some(first) = runs.iter().find_map(|run| run.points.first()) else { return Vec::new() };
    let first = setting(first);
    let points = runs.iter().enumerate().flat_map(|(index, run)| {
        run.points.iter().filter(|point| setting(point) == first).map(move |point| (index, point))
    });
    let plot = |(queue, points): (String, Vec<(usize, &Point)>)| {
        let curve = |points: &[(usize, &Point)]| {
            let (index, Run { machine, source, .. }) = (points[0].0, &runs[points[0].0]);
            let name = format!("{}. {} ({})", index + 1, machine.name, source.name());
            let samples = points.iter().map(|(_, point)| sample(point.threads, point)).collect();
            Curve { name, style: index, dashed: index >= Curve::STYLES, samples }
        };
        let curves = points.chunk_by(|a, b| a.0 == b.0).map(curve).collect();
        let (x, y) = (Axis::count("threads"), Axis::linear(MOPS));
        Plot { title: queue, note: first.clone(), x, y, curves, boundaries: Vec::new() }
    };
    let plots = grouped(points, |(_, point)| point.label()).into_iter().map(plot);
    plots.filter(|plot| plot.curves.len() > 1).collect()
}

/// What the run was made on, and with.
pub fn describe(run: &Run) -> String {
    let machine = &run.machine;
    let shape = format!(
        "{} socket(s), {} domain(s), {} cores, {} CPUs",
        machine.sockets, machine.domains, machine.cores, machine.cpus
    );
    let parts = [&run.provenance(), &shape, &machine.system, &run.build];
    parts.map(String::as_str).into_iter().filter(|p| !p.is_empty()).collect::<Vec<_>>().join("; ")
}

fn section(page: &mut Page, run: &Run) {
    page.heading(&format!("{} ({})", run.machine.name, run.source.name()));
    page.paragraph(&describe(run));
    if run.points.len() < run.planned {
        page.paragraph(&format!("Unfinished: {} of {} points.", run.points.len(), run.planned));
    }
    let Some(advice) = advise(run) else { return };
    page.paragraph(&advice.to_string());

    let settings = grouped(&run.points, |point| setting(point));
    let (first, base) = (&run.points[0], &settings[0]);
    page.subheading("Throughput");
    // A linear axis would flatten the slower queues where the fastest is far ahead.
    let queues = by_threads(base.1.iter().copied());
    let peaks = || queues.iter().map(|c| c.samples.iter().fold(0.0, |most, s| s.y.max(most)));
    let wide = peaks().fold(0.0, f64::max) > LINEAR_RANGE * peaks().fold(f64::MAX, f64::min);
    page.plots(settings.iter().map(|(title, points)| {
        let y = if wide { Axis::log(MOPS) } else { Axis::linear(MOPS) };
        plot(run, &points[0].pin, title, y, by_threads(points.iter().copied()))
    }));

    let alike =
        |p: &&Point| (&p.queue, &p.workload, p.size) == (&first.queue, &first.workload, first.size);
    let layout = |point: &Point| format!("{}, {}", point.pin, point.placement);
    let layouts = curves(run.points.iter().filter(alike), layout, |p| Some(sample(p.threads, p)));
    if layouts.len() > 1 {
        page.subheading("Pinning and placement");
        let title =
            format!("{} on {}, with the boundaries of {}", first.queue, first.workload, first.pin);
        page.plots([plot(run, &first.pin, &title, Axis::linear(MOPS), layouts)]);
    }

    page.subheading(&format!("Counters: {}", base.0));
    page.plots(counter_plots(run, &base.1));
    for (reason, names) in grouped(&run.unavailable, |(_, reason)| reason.to_string()) {
        let names: Vec<_> = names.into_iter().map(|(name, _)| name.as_str()).collect();
        page.paragraph(&format!("Unavailable: {} ({reason}).", names.join(", ")));
    }
    page.folded("All points", |page| {
        let row = |point: &Point| {
            let mops =
                [point.mops.median, point.mops.min, point.mops.max].map(|m| format!("{m:.1}"));
            let labels = [setting(point), point.label(), point.threads.to_string()];
            labels.into_iter().chain(mops).map(Cell::from).collect()
        };
        let header = ["setting", "queue", "threads", "Mops/s", "min", "max"];
        page.table(&header, run.points.iter().map(row));
    });
}
