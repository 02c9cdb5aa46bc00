//! Reads a column's cells as numbers, all in the same way.

use anyhow::{Result, anyhow, bail};

use super::number::{Mark, Number, Time};
use super::table::{Column, Table, quoted};

impl Table {
    /// An error about a `row` of a `column`.
    pub fn fault(&self, column: &Column, row: usize, cause: &str) -> anyhow::Error {
        let (header, line) = (quoted(&column.header), self.lines[row]);
        match &column.cells[row] {
            "" => anyhow!("line {line}: {header} is empty; fill it in, or remove the row"),
            cell => anyhow!("line {line}: {header} is {}, which {cause}", quoted(cell)),
        }
    }

    pub fn values(&self, column: &Column) -> Result<Vec<Number>> {
        if let Some((_, kind)) = Number::parse_time(&column.cells[0]) {
            return self.times(column, kind);
        }
        let mark = self.mark(column)?;
        let value = |(row, cell): (usize, &str)| {
            Number::parse(cell, mark).ok_or_else(|| {
                let cause = if only_mark(cell).is_some() {
                    "has another decimal sign than the cells before it; use the same in all"
                } else if Number::parse_time(cell).is_some() {
                    "is a time, where the cells before it are numbers; use the same in all"
                } else if cell.matches(['/', '.', '-']).count() >= 2 {
                    "is no number, and as a date it is not clear; write dates as 2024-01-31 12:00:00"
                } else {
                    "is neither a number nor an ISO date"
                };
                self.fault(column, row, cause)
            })
        };
        column.cells.iter().enumerate().map(value).collect()
    }

    fn times(&self, column: &Column, kind: Time) -> Result<Vec<Number>> {
        let like_first = match kind {
            Time::Zoned => "is no ISO date with a time zone, as the first cell is",
            Time::Local => "is no ISO date without a time zone, as the first cell is",
            Time::Clock => "is not HH:MM:SS, as the first cell is",
        };
        let value = |(row, cell)| match Number::parse_time(cell) {
            Some((value, own)) if own == kind => Ok(value),
            _ => Err(self.fault(column, row, like_first)),
        };
        column.cells.iter().enumerate().map(value).collect()
    }

    /// The decimal sign of a column. Only cells such as `1,234` can be read with either.
    fn mark(&self, column: &Column) -> Result<Mark> {
        let evidence = |column: &Column| column.cells.iter().find_map(only_mark);
        if let Some(mark) = evidence(column) {
            return Ok(mark);
        }
        let in_doubt = |cell: &str| has_mark(cell) && Number::parse(cell, Mark::Point).is_some();
        let Some(row) = column.cells.iter().position(in_doubt) else { return Ok(Mark::Point) };
        let first = &column.cells[row];
        let sign = if first.contains('.') { '.' } else { ',' };
        // Then the two readings differ by a factor of 1,000 throughout, and units do not matter.
        if column.cells.iter().all(|cell| cell.contains(sign) || cell == "0") {
            return Ok(if sign == '.' { Mark::Point } else { Mark::Comma });
        } else if let Some(mark) = self.columns.iter().flatten().find_map(evidence) {
            return Ok(mark);
        } else if sign == '.' && self.delimiter != b';' {
            return Ok(Mark::Point);
        }
        let (decimal, thousands) = (format!("{first}0"), first.replace(sign, ""));
        let cause = format!(
            "is ambiguous: its {sign:?} may be a decimal sign, or stand between thousands; write \
             {decimal} or {thousands}"
        );
        bail!(self.fault(column, row, &cause))
    }
}

fn has_mark(cell: &str) -> bool {
    cell.contains(['.', ','])
}

/// The decimal sign, if `cell` is a number with only one of them.
fn only_mark(cell: &str) -> Option<Mark> {
    let fits = |mark| Number::parse(cell, mark).is_some();
    match has_mark(cell).then(|| (fits(Mark::Point), fits(Mark::Comma)))? {
        (true, false) => Some(Mark::Point),
        (false, true) => Some(Mark::Comma),
        _ => None,
    }
}
