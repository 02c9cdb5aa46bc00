//! A sweep's page.

use super::advice::{WITHHELD, advise};
use super::compare::{self, Ratio};
use super::draw::{Figure, counter_plots, curves, grouped};
use super::point::{FIGURES, Point};
use super::results::Run;
use crate::measure::disturbance::{WARNING, marked};
use crate::page::{Axis, Cell, Curve, Page, Plot};

fn speed_and_order(run: &Run, (title, points): &(String, Vec<&Point>)) -> [Plot; 2] {
    let plot = |figure: Figure| {
        figure.plot(run, &points[0].pin, title, figure.by_threads(points.iter().copied()))
    };
    Figure::both_at(points[0].work_ns).map(plot)
}

/// The first setting of the first run, as an image of its own.
pub fn headline(runs: &[Run]) -> String {
    let first =
        |run: &Run| Some(speed_and_order(run, grouped(&run.points, |p| p.setting()).first()?));
    Plot::row(runs.iter().find_map(first).as_ref().map_or(&[], |plots| plots))
}

pub fn draw(runs: &[Run]) -> String {
    let mut page = Page::new("numaq sweep");
    page.paragraph(
        "An operation is a push or a pop. A marker is the median of the rounds, or of the parts of \
         a simulation, and its whisker spans them all. Dotted lines mark where the pinning order \
         first takes another socket or a second thread of a core. Beside each speed is its order: the \
         rank error of a pop is the number of smaller keys that were queued.",
    );
    if runs.iter().any(Run::is_disturbed) {
        page.warning(WARNING);
    }
    let (names, ratios) = (compare::names(runs), compare::ratios(runs));
    if runs.len() > 1 {
        page.contents();
        page.heading("Machines side by side");
        page.plots(side_by_side(runs, &names, &ratios));
        page.heading(compare::TITLE);
        let row = |ratio: &Ratio| ratio.cells(&names).into_iter().map(Cell::from).collect();
        match ratios.is_empty() {
            true => page.paragraph(compare::NONE),
            false => page.table(&compare::HEADER, ratios.iter().map(row)),
        }
    }
    runs.iter().zip(&names).for_each(|(run, name)| section(&mut page, run, name));
    page.finish()
}

/// Each queue of the first run in its first setting, with a curve for each run that has it.
fn side_by_side(runs: &[Run], names: &[String], ratios: &[Ratio]) -> Vec<Plot> {
    let Some(first) = runs[0].points.first() else { return Vec::new() };
    let mut plots = Vec::new();
    let shown = runs[0].points.iter().filter(|point| point.setting() == first.setting());
    for (queue, _) in grouped(shown, |point| point.label()) {
        let is_shown = |point: &Point| point.setting() == first.setting() && point.label() == queue;
        // Another run may call the same curve something else, or have other thread counts on it.
        let points = |run: usize| {
            let twin = ratios.iter().find(|r| r.run == run && is_shown(&runs[0].points[r.first]));
            let like =
                twin.map_or((first.setting(), queue.clone()), |r| (r.own.setting(), r.own.label()));
            runs[run].points.iter().filter(move |point| (point.setting(), point.label()) == like)
        };
        for figure in Figure::both_at(first.work_ns) {
            let curve = |(style, name): (usize, &String)| Curve {
                name: marked(name.clone(), points(style).any(|point| point.disturbed)),
                style,
                dashed: style >= Curve::STYLES,
                samples: points(style)
                    .filter_map(|point| figure.sample(point.threads, point))
                    .collect(),
            };
            let mut curves = Vec::from_iter(names.iter().enumerate().map(curve));
            curves.retain(|curve| !curve.samples.is_empty());
            let (title, x, y) =
                (figure.title(&queue), Axis::count("threads"), figure.axis(&curves));
            plots.push(Plot { title, note: first.setting(), x, y, curves, boundaries: Vec::new() });
        }
    }
    plots.retain(|plot| plot.curves.len() > 1);
    plots
}

fn section(page: &mut Page, run: &Run, name: &str) {
    page.heading(name);
    run.description().iter().for_each(|line| page.paragraph(line));
    let Some(first) = run.points.first() else { return };
    match advise(run) {
        Some(advice) => {
            page.paragraph(&advice.to_string());
            advice.code.iter().for_each(|code| page.code(code));
        }
        None => page.warning(WITHHELD),
    }

    let settings = grouped(&run.points, |point| point.setting());
    page.subheading("Speed and order, by workload, size, pinning and placement");
    settings.iter().for_each(|setting| page.plots(speed_and_order(run, setting)));

    let alike =
        |p: &&Point| (p.label(), p.job(), p.size) == (first.label(), first.job(), first.size);
    let layout = |point: &Point| format!("{}, {}", point.pin, point.placement);
    let layouts = Figure::BOTH.map(|figure| {
        let curves =
            curves(run.points.iter().filter(alike), layout, |p| figure.sample(p.threads, p));
        let subject =
            format!("{} on {}, with {}'s boundaries", first.label(), first.job(), first.pin);
        figure.plot(run, &first.pin, &subject, curves)
    });
    if layouts[0].curves.len() > 1 {
        page.subheading("Pinning and placement");
        page.plots(layouts);
    }

    page.subheading(&format!("Counters: {}", settings[0].0));
    page.plots(counter_plots(run, &settings[0].1));
    for (reason, names) in grouped(&run.unavailable, |(_, reason)| reason.to_string()) {
        let names: Vec<_> = names.into_iter().map(|(name, _)| name.as_str()).collect();
        page.paragraph(&format!("Unavailable: {} ({reason}).", names.join(", ")));
    }
    run.counter_notes().iter().for_each(|note| page.paragraph(note));
    page.folded("All points", |page| {
        let row = |point: &Point| {
            let queue = marked(point.label(), point.disturbed);
            let labels = [point.setting(), queue, point.threads.to_string()];
            labels.into_iter().chain(point.figures()).map(Cell::from).collect()
        };
        let header = [&["setting", "queue", "threads"][..], &FIGURES].concat();
        page.table(&header, run.points.iter().map(row));
    });
}
