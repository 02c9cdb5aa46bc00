//! A sweep's points as CSV.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;

use super::compare;
use super::point::Point;
use super::results::Run;
use crate::output::{self, text};

/// The columns before the counters', and those after them. New ones go at the end.
const FIRST: &str = "machine,source,queue,factor,workload,size,pin,placement,threads,mops,min,max";
const LAST: &str = "mean_rank_error,scenario,work_ns,interrupts,queue_ns,marks,at_home,stickiness,\
                    choices,kernel,item,trace,disturbed,run,date,mops_ratio,queue_ns_ratio,rank_error_ratio";

/// One row for each point, and one column for each counter.
pub fn to_csv(runs: &[Run]) -> Result<String> {
    let points = runs.iter().flat_map(|run| &run.points).flat_map(|point| point.counters.keys());
    let counters: BTreeSet<_> =
        points.chain(runs.iter().flat_map(|run| run.unavailable.keys())).collect();
    let columns = Vec::from_iter(counters.iter().map(|name| format!("per_op_{name}")));
    let header = FIRST.split(',').chain(columns.iter().map(String::as_str)).chain(LAST.split(','));
    let ratios = compare::ratios(runs).into_iter();
    let ratios: HashMap<_, _> =
        ratios.map(|r| ((r.run, r.point), [r.mops, r.queue_ns, r.rank_error])).collect();
    let figure = |figure: Option<f64>| figure.map_or("unavailable".into(), |f| format!("{f:.3}"));
    let mut rows = Vec::new();
    for (index, (run, name)) in runs.iter().zip(compare::names(runs)).enumerate() {
        for (place, point) in run.points.iter().enumerate() {
            let Point { queue, workload, size, pin, placement, threads, mops, .. } = point.clone();
            let mut row = vec![run.machine.name.clone(), run.source.name().into(), queue];
            row.extend([
                text(point.factor),
                workload,
                size.to_string(),
                pin,
                placement,
                threads.to_string(),
            ]);
            row.extend([mops.median, mops.min, mops.max].map(Some).map(figure));
            let count =
                |&name: &&String| point.counters.get(name).map(|count| format!("{count:.6}"));
            row.extend(counters.iter().map(|name| count(name).unwrap_or("unavailable".into())));
            let marks = point.marks.iter().map(|(name, marks)| format!("{name}: {marks}"));
            row.extend([
                figure(point.mean_rank_error),
                text(point.scenario.as_ref()),
                point.work_ns.to_string(),
                point.interrupts.to_string(),
                figure(point.queue_ns),
                Vec::from_iter(marks).join("; "),
                figure(point.at_home),
                text(point.stickiness),
                text(point.choices),
                text(point.kernel.as_ref()),
                point.item.clone().unwrap_or("u32".into()),
                text(run.trace.as_ref().map(|trace| &trace.file)),
                point.disturbed.to_string(),
                name.clone(),
                text(run.record.date.as_ref()),
            ]);
            let ratios = ratios.get(&(index, place)).copied().unwrap_or_default();
            row.extend(ratios.map(|ratio| text(ratio.map(|ratio| format!("{ratio:.3}")))));
            rows.push(row);
        }
    }
    output::to_csv(&Vec::from_iter(header), rows)
}

#[cfg(test)]
mod tests {
    use numaq::Topology;
    use serde_json::{from_value, json, to_value};

    use super::*;

    #[test]
    fn marks_and_caveats_reach_the_saved_results_the_csv_and_the_page() {
        let point = json!({
            "queue": "balanced", "workload": "hold", "size": 1, "pin": "compact",
            "placement": "local", "threads": 1, "mops": {"median": 1, "min": 1, "max": 1},
        });
        let mut run = Run::measured("host", &Topology::discover().unwrap());
        for share in [0.5, 0.25] {
            let remote = json!({
                "per_op": 2, "total": 2, "fraction_counted": share, "node_wide": true,
                "marks": ["loads only"],
            });
            let counted = json!({
                "operations": 1, "hardware": {"remote_accesses": remote}, "software": {},
                "caveats": ["Mind the errata."],
            });
            run.add(from_value(point.clone()).unwrap(), &from_value(counted).unwrap());
        }
        let saved: [Run; 1] = from_value(to_value([run]).unwrap()).unwrap();
        let csv = to_csv(&saved).unwrap();
        assert!(csv.contains("remote_accesses: 50% counted, loads only, whole node"), "{csv}");
        let page = crate::sweep::page::draw(&saved);
        assert!(page.contains(">remote accesses (25% counted, loads only, whole node)<"));
        assert!(page.contains("remote_accesses (25% counted") && page.contains("Mind the errata."));
    }
}
