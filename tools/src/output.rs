//! Results to stdout, progress to stderr.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use comfy_table::{CellAlignment, Table, presets};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::text;

/// The version of every JSON object that the tool prints or saves.
pub const SCHEMA: u32 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Table,
    Json,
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

/// Reads back what [`to_json`] wrote. `what` names the kind of report for the error.
pub fn from_json<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Version {
        schema: u32,
    }
    let json = text::read_to_string(path)?;
    let parse = || {
        let Version { schema } = serde_json::from_str(&json)?;
        ensure!(
            schema == SCHEMA,
            "its schema is {schema}, and this numaq reads {SCHEMA}; upgrade numaq"
        );
        Ok(serde_json::from_str(&json)?)
    };
    parse().with_context(|| format!("cannot read {} as {what}", text::name(path)))
}

/// Rows as CSV. A cell that a spreadsheet would run as a formula gets an apostrophe in front.
pub fn to_csv(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Result<String> {
    let defuse = |cell: String| {
        let formula =
            cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && cell.parse::<f64>().is_err();
        if formula { format!("'{cell}") } else { cell }
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(header)?;
    for row in rows {
        writer.write_record(row.into_iter().map(defuse))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

/// Prints a report as JSON or in its readable form.
pub fn report(report: &(impl Serialize + Display), format: Format) -> Result<()> {
    match format {
        Format::Table => print(report),
        Format::Json => print(to_json(report)?),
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

/// A dash if there is no figure.
pub fn one_decimal(figure: Option<f64>) -> String {
    figure.map_or("-".into(), |figure| format!("{figure:.1}"))
}

/// The name by which the command line knows `value`.
pub fn name_of(value: &impl clap::ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// Such as `12.5%`.
pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}
