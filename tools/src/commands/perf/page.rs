//! A counter report as a page, with plots by queue, cause, domain and thread.

use std::collections::BTreeSet;

use numaq::counters::Reading;

use super::ratios;
use super::report::Report;
use super::run::{Run, find};
use super::table::{Notes, figure};
use crate::measure::counters::Part;
use crate::measure::disturbance::WARNING;
use crate::measure::marks::Marks;
use crate::output::one_decimal;
use crate::page::{Axis, Bar, Bars, Cell, Curve, Page, Plot, Sample};

struct Drawing<'a> {
    runs: &'a [Run],
    /// Whether the figures are measured or modelled, and on what.
    note: String,
    /// The counters that some run has counted.
    counters: BTreeSet<&'a str>,
}

pub fn draw(Report { runs, ratios, disturbed, .. }: &Report) -> String {
    let readings = runs.iter().flat_map(|run| run.counted.total.iter());
    let counters =
        readings.filter(|(_, reading)| reading.per_op().is_some()).map(|r| r.0).collect();
    let note = Vec::from_iter(BTreeSet::from_iter(runs.iter().map(Run::provenance))).join("; ");
    let drawing = Drawing { runs, note, counters };

    let (mut page, mut notes) = (Page::new("numaq counter report"), Notes::default());
    page.paragraph(&format!(
        "Every count is for one operation, a push or a pop ({}). The rank error of a pop is the \
         number of smaller keys that were queued. A count that is 0 throughout has no plot.",
        drawing.note
    ));
    if *disturbed {
        page.warning(WARNING);
    }
    let title = |run: &Run| format!("{} ({})", run.title().replace('\n', ", "), run.source.name());
    let header = ["", ""].map(String::from).into_iter().chain(runs.iter().map(title));
    table(&mut page, (header.collect(), notes.totals(runs)));
    notes.lines(runs).iter().for_each(|line| page.paragraph(line));
    if !ratios.is_empty() {
        page.heading(ratios::TITLE);
        table(&mut page, ratios::table(runs, ratios));
    }

    page.heading("By queue");
    page.bars(drawing.by_queue());
    if runs.iter().any(|run| !run.causes.is_empty()) {
        page.heading("By the part of the queue that causes them");
        page.bars(drawing.by_part(|run| run.causes.iter().collect()));
    }
    page.heading("By domain");
    page.bars(drawing.by_part(|run| numbered(run, "domain").map(|(_, part)| part).collect()));
    page.heading("By thread");
    page.plots(drawing.counters.iter().map(|counter| drawing.by_thread(counter)));
    for run in runs {
        let parts = Vec::from_iter(&run.counted.parts);
        page.folded(&title(run), |page| table(page, notes.parts("part", &parts)));
    }
    page.finish()
}

fn table(page: &mut Page, (header, rows): (Vec<String>, Vec<Vec<String>>)) {
    let rows = rows.into_iter().map(|row| row.into_iter().map(Cell::from).collect());
    let header = Vec::from_iter(header.iter().map(|name| name.replace('\n', ", ")));
    page.table(&Vec::from_iter(header.iter().map(String::as_str)), rows);
}

/// The parts whose names are this `word` and a number.
fn numbered<'a>(run: &'a Run, word: &str) -> impl Iterator<Item = (u32, &'a Part)> {
    let number = move |part: &Part| part.name.strip_prefix(word)?.trim().parse().ok();
    run.counted.parts.iter().filter_map(move |part| Some((number(part)?, part)))
}

fn bar(name: String, style: usize, reading: Option<&Reading>) -> Bar {
    let label = reading.and_then(figure).unwrap_or("unavailable".into());
    Bar { name, style, value: reading.and_then(Reading::per_op), label }
}

impl<'a> Drawing<'a> {
    /// Each run, with its style and a name that tells it from the others.
    fn named_runs(&self) -> impl Iterator<Item = (usize, String, &'a Run)> {
        let is_mixed = self.runs.iter().any(|run| run.source != self.runs[0].source);
        let has_cases = self.runs.iter().any(|run| run.case() != self.runs[0].case());
        let name = move |run: &Run| {
            let case = if has_cases { format!(" on {}", run.case()) } else { String::new() };
            let source = if is_mixed { format!(" ({})", run.source.name()) } else { String::new() };
            format!("{}{case}{source}", run.label())
        };
        self.runs.iter().enumerate().map(move |(index, run)| {
            let is_unique = self.runs.iter().filter(|other| name(other) == name(run)).count() == 1;
            (
                index,
                if is_unique { name(run) } else { format!("{}. {}", index + 1, name(run)) },
                run,
            )
        })
    }

    fn chart(&self, title: &str, bars: impl Iterator<Item = Bar>) -> Bars {
        Bars { title: title.replace('_', " "), note: self.note.clone(), bars: bars.collect() }
    }

    fn by_queue(&self) -> Vec<Bars> {
        let plain = |title, figure: fn(&Run) -> Option<f64>| {
            let bar = |(style, name, run)| Bar {
                name,
                style,
                value: figure(run),
                label: one_decimal(figure(run)),
            };
            self.chart(title, self.named_runs().map(bar))
        };
        let speed = plain("million operations a second", |run| Some(run.counted.mops));
        let time = plain("ns in the queue for a pop and a push", |run| run.counted.queue_ns);
        let order = plain("mean rank error", |run| run.mean_rank_error);
        let counts = self.counters.iter().map(|counter| {
            let of = |(style, name, run): (_, _, &Run)| {
                bar(name, style, find(&run.counted.total, counter))
            };
            self.chart(counter, self.named_runs().map(of))
        });
        [speed, time, order].into_iter().chain(counts).collect()
    }

    /// A chart for each counter, with a bar for each of each run's `parts`.
    fn by_part(&self, parts: fn(&Run) -> Vec<&Part>) -> impl Iterator<Item = Bars> {
        self.counters.iter().map(move |counter| {
            let bars = self.named_runs().flat_map(|(style, name, run)| {
                parts(run).into_iter().filter_map(move |part| {
                    let reading = find(&part.report, counter)?;
                    Some(bar(format!("{name}: {}", part.name), style, Some(reading)))
                })
            });
            self.chart(counter, bars)
        })
    }

    fn by_thread(&self, counter: &str) -> Plot {
        let sample = |(thread, part): (u32, &Part)| {
            let y = find(&part.report, counter)?.per_op()?;
            Some(Sample { x: thread.into(), y, spread: Some([y; 2]) })
        };
        let curve = |(style, name, run)| {
            let samples = numbered(run, "thread").filter_map(sample).collect();
            Curve { name, style, dashed: style >= Curve::STYLES, samples }
        };
        let mut curves: Vec<_> = self.named_runs().map(curve).collect();
        if curves.iter().flat_map(|curve| &curve.samples).all(|sample| sample.y == 0.0) {
            curves.clear();
        }
        let (name, note) = (counter.replace('_', " "), self.note.clone());
        let threads = self.runs.iter().flat_map(|run| numbered(run, "thread"));
        let marks = threads.filter_map(|(_, part)| Marks::of(find(&part.report, counter)?));
        let title = Marks::after(&name, marks);
        let (x, y) = (Axis::count("thread"), Axis::linear(&format!("{name} for each operation")));
        Plot { title, note, x, y, curves, boundaries: Vec::new() }
    }
}
