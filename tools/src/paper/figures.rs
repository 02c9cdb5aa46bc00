//! The paper's figures, drawn from a study.

use super::tails::{THREADS, Tail};
use super::terms::{AMD, C2, C4, HASWELL, INTEL, OURS};
use super::{Study, by_size, select};
use crate::page::{Axis, Curve, Plot, Sample};
use crate::sweep::Point;
use crate::sweep::draw::{self, Figure, style_of};
use crate::sweep::results::Run;

/// One of the paper's figures of throughput.
pub struct Throughput {
    pub file: &'static str,
    pub title: &'static str,
    pub machine: &'static str,
    /// The workload and the pinning order, unless it is drawn by the queue's size.
    by_threads: Option<(&'static str, &'static str)>,
}

/// The three machines' curves come first.
pub const THROUGHPUT: [Throughput; 5] = {
    const fn figure(
        [file, title, machine]: [&'static str; 3],
        by_threads: Option<(&'static str, &'static str)>,
    ) -> Throughput {
        Throughput { file, title, machine, by_threads }
    }
    [
        figure(["haswell.svg", "2-socket Haswell", HASWELL], Some(("uniform", "compact"))),
        figure(["intel-4s.svg", "4-socket Intel", INTEL], Some(("uniform", "smt-first"))),
        figure(["amd-4s.svg", "4-socket AMD", AMD], Some(("uniform", "smt-first"))),
        figure(
            ["monotonic.svg", "Haswell, monotonic keys", HASWELL],
            Some(("monotonic", "compact")),
        ),
        figure(["queue-size.svg", "Haswell, by queue size at 56 threads", HASWELL], None),
    ]
};

impl Throughput {
    /// The points behind it, if it is drawn by threads.
    pub fn points<'a>(&self, run: &'a Run) -> Vec<&'a Point> {
        self.by_threads.map_or(Vec::new(), |(workload, pin)| select(run, workload, pin))
    }

    /// Its speed and its order, with the default preset added.
    pub fn with_ours(&self, run: &Run) -> [Plot; 2] {
        Figure::BOTH.map(|figure| self.plot(run, figure))
    }

    /// The same as the paper has it.
    pub fn original(&self, run: &Run) -> [Plot; 2] {
        Figure::BOTH.map(|figure| {
            let mut plot = self.plot(run, figure);
            plot.curves.retain(|curve| !curve.name.starts_with(OURS));
            Plot { y: figure.axis(&plot.curves[..plot.curves.len().min(1)]), ..plot }
        })
    }

    fn plot(&self, run: &Run, figure: Figure) -> Plot {
        let Some((workload, pin)) = self.by_threads else {
            let mut curves = draw::curves(by_size(run), Point::label, |p| figure.sample(p.size, p));
            curves.retain(|curve| curve.samples.len() > 1);
            let boundaries = vec![(112.0, "one item a slot at c=2".into())];
            let (title, note) = (figure.title(self.title), run.provenance());
            let (x, y) = (Axis::log("items at the start"), figure.axis(&curves));
            return Plot { title, note, x, y, curves, boundaries };
        };
        let mut curves = figure.by_threads(self.points(run));
        if (workload, pin) == ("uniform", "compact") {
            let one_socket = select(run, workload, "smt-first").into_iter();
            let wanted = |p: &&Point| p.threads <= 28 && [OURS, C2, C4].contains(&&*p.label());
            let hyperthreads = figure.by_threads(one_socket.filter(wanted)).into_iter();
            curves.extend(hyperthreads.map(|c| Curve { name: c.name + ", HT", dashed: true, ..c }));
        }
        figure.plot(run, pin, self.title, curves)
    }
}

/// Each figure's file, and its image if the study has its points.
pub fn images(study: &Study) -> Vec<(String, Option<String>)> {
    let image = |plots: &[Plot]| (!plots.iter().all(Plot::is_empty)).then(|| Plot::row(plots));
    let speeds = THROUGHPUT.iter().map(|figure| {
        let run = study.best_run(figure.machine);
        (figure.file.into(), run.and_then(|run| image(&figure.original(run))))
    });
    let tails = THREADS.map(|n| (format!("rank-errors-{n}.svg"), image(&[tail_plot(study, n)])));
    speeds.chain(tails).collect()
}

pub fn tail_plot(study: &Study, threads: usize) -> Plot {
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
