//! Tells what a file is, once it has turned out not to be what was asked for.

use anyhow::anyhow;
use serde_json::Value;

/// For each kind of JSON that the tool writes, a field that no later kind has.
const REPORTS: [(&str, &str); 10] = [
    ("/tails", "the results of `numaq reproduce`, which `numaq reproduce --from` opens"),
    ("/runs/0/points", "the results of `numaq sweep`, which `numaq sweep --from` opens"),
    ("/runs/0/total", "a report of `numaq perf`, which `numaq perf --show` opens"),
    ("/results/0/channel", "the results of `numaq latency`"),
    ("/repeats", "the results of `numaq bench`"),
    ("/deletes", "the results of `numaq quality`"),
    ("/distance_sum", "the results of `numaq sssp`"),
    ("/domains", "the output of `numaq topo`"),
    ("/l1_ns", "the JSON of `numaq calibrate`, whose --out writes a machine's profile"),
    ("/schema", "JSON from numaq, of no kind that this version knows"),
];

/// The same for other files, with a text that is near their start.
const OTHERS: [(&str, &str); 7] = [
    ("<!DOCTYPE html", "a web page; the results are in the JSON file beside it"),
    ("<svg", "a plot; the results are in the JSON file beside it"),
    ("<topology", "an hwloc topology, which --topology opens"),
    ("basis = ", "a machine's profile, which --model opens"),
    ("machine,source,queue,", "the CSV of a sweep; the results are in the JSON file beside it"),
    ("file,queue,workload,", "the CSV of `numaq perf`; --json gives a report that can be opened"),
    ("p sp ", "a graph, which `numaq sssp` opens"),
];

/// Such as "a graph", with the command that opens one.
pub fn kind(text: &str) -> Option<&'static str> {
    if text.trim_start().starts_with('{') {
        let json: Value = serde_json::from_str(text).ok()?;
        json.get("schema")?;
        return REPORTS.into_iter().find(|(field, _)| json.pointer(field).is_some()).map(|k| k.1);
    }
    let start = String::from_iter(text.chars().take(2000));
    OTHERS.into_iter().find(|(sign, _)| start.contains(sign)).map(|kind| kind.1)
}

/// What `text` is, if that is known and so the likely cause of the `error`. Otherwise the error.
pub fn blame(text: &str, error: anyhow::Error) -> anyhow::Error {
    kind(text).map_or(error, |kind| anyhow!("it is {kind}"))
}
