//! Results to stdout, progress to stderr.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use anyhow::{Context, Result};
use comfy_table::{CellAlignment, Table, presets};
use serde::Serialize;
use serde_json::{Map, Value};

/// The version of every JSON object that the tool prints or saves.
pub const SCHEMA: u32 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Table,
    Json,
    Csv,
}

/// Arguments that parse but make no sense. The tool exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// `report` as one JSON object, headed by the schema's version.
pub fn to_json(report: &impl Serialize) -> Result<String> {
    #[derive(Serialize)]
    struct Versioned<T> {
        schema: u32,
        #[serde(flatten)]
        report: T,
    }
    Ok(serde_json::to_string_pretty(&Versioned { schema: SCHEMA, report })?)
}

/// Rows as CSV. A cell that a spreadsheet would run as a formula gets an apostrophe in front.
pub fn to_csv(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Result<String> {
    let defuse = |cell: String| {
        let is_number = cell.parse().is_ok_and(f64::is_finite);
        let formula = cell.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r'])
            && !is_number;
        if formula { format!("'{cell}") } else { cell }
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(header.iter().map(|&name| defuse(name.into())))?;
    for row in rows {
        writer.write_record(row.into_iter().map(defuse))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

/// A report's JSON as CSV: a row for each of its `results`, or else one row. Each row ends with the
/// report's own fields.
fn flat_csv(report: &impl Serialize) -> Result<String> {
    /// Names are joined with `_`, and a median takes the name of what it is the median of.
    fn flatten(name: &str, value: &Value, row: &mut Map<String, Value>) {
        let inner = |field: &str| match (name, field) {
            (name, "median") | ("", name) => name.to_owned(),
            _ => format!("{name}_{field}"),
        };
        match value {
            Value::Null => {}
            Value::Object(fields) => fields.iter().for_each(|(k, v)| flatten(&inner(k), v, row)),
            Value::Array(all) => (1..)
                .zip(all)
                .for_each(|(n, v): (usize, _)| flatten(&inner(&n.to_string()), v, row)),
            _ => _ = row.insert(name.into(), value.clone()),
        }
    }
    let mut report: Map<String, Value> = serde_json::from_value(serde_json::to_value(report)?)?;
    let results = report.shift_remove("results").unwrap_or(serde_json::json!([{}]));
    let results = results.as_array().context("results are a list")?;
    report.retain(|name, _| results.iter().all(|result| result.get(name).is_none()));
    let cells = |value: &Value| {
        let mut row = Map::new();
        flatten("", value, &mut row);
        row
    };
    let (common, rows) = (cells(&report.into()), Vec::from_iter(results.iter().map(cells)));
    let names = Map::from_iter(rows.iter().chain([&common]).flat_map(Map::clone));
    let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let row = |row: &Map<_, _>| {
        let cell = |name| row.get(name).or(common.get(name)).map(plain).unwrap_or_default();
        names.keys().map(cell).collect()
    };
    to_csv(&Vec::from_iter(names.keys().map(String::as_str)), rows.iter().map(row))
}

/// Prints a report as JSON, as CSV or in its readable form.
pub fn report(report: &(impl Serialize + Display), format: Format) -> Result<()> {
    match format {
        Format::Table => print(report),
        Format::Json => print(to_json(report)?),
        Format::Csv => print(flat_csv(report)?.trim_end()),
    }
}

/// Prints `text` and a line end. A reader that has gone away is no error.
pub fn print(text: impl Display) -> Result<()> {
    match writeln!(io::stdout().lock(), "{text}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write the result"),
    }
}

pub fn progress(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// A plain table whose first `labels` columns are text, and the others numbers.
pub fn table(
    labels: usize,
    header: impl IntoIterator<Item = impl Display>,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(header).add_rows(rows);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if index >= labels {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// A [`table`] with a dash for each missing cell, and without the columns that have no cell at all.
pub fn sparse_table(labels: usize, header: &[&str], rows: &[Vec<Option<String>>]) -> String {
    let used = |&column: &usize| rows.iter().any(|row| row[column].is_some());
    let columns: Vec<_> = (0..header.len()).filter(used).collect();
    let cells = |row: &Vec<Option<String>>| {
        columns.iter().map(|&column| row[column].clone().unwrap_or("-".into())).collect()
    };
    table(labels, columns.iter().map(|&column| header[column]), rows.iter().map(cells))
}

/// Empty if there is no value.
pub fn text(value: Option<impl Display>) -> String {
    value.map_or(String::new(), |value| value.to_string())
}

/// A dash if there is no figure.
pub fn one_decimal(figure: Option<f64>) -> String {
    figure.map_or("-".into(), |figure| format!("{figure:.1}"))
}

/// A throughput. With long jobs it is far below 1, and one decimal would tell no two queues apart.
pub fn speed(mops: f64) -> String {
    format!("{mops:.*}", if mops < 1.0 { 3 } else { 1 })
}

/// The name by which the command line knows `value`.
pub fn name_of(value: &impl clap::ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// Such as `12.5%`.
pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

/// `figure` as a multiple of `first`, if there are both and that has a meaning.
pub fn ratio(figure: Option<f64>, first: Option<f64>) -> Option<f64> {
    Some(figure? / first?).filter(|ratio| ratio.is_finite() && *ratio >= 0.0)
}

/// Such as `1.25×`, or a dash.
pub fn times(ratio: Option<f64>) -> String {
    ratio.map_or("-".into(), |ratio| format!("{ratio:.2}×"))
}
