//! Finds a trace's header and delimiter, and takes the cells of its columns.

use anyhow::{Result, bail, ensure};
use csv::{ReaderBuilder, StringRecord};

use super::columns::{Columns, ROLES};
use super::number::{Mark, Number};
use crate::kind::blame;

/// A header of one cell fits them all, and gets the first, which no decimal comma can be taken for.
const DELIMITERS: [u8; 4] = *b"\t;,|";
/// The header is looked for in so many lines that are not blank, and in so many bytes.
const SEARCH: (usize, usize) = (100, 256 << 10);

pub struct Table {
    pub delimiter: u8,
    /// Where each row starts in the file, from 1.
    pub lines: Vec<u32>,
    /// In the order of [`ROLES`].
    pub columns: [Option<Column>; 3],
}

pub struct Column {
    pub header: String,
    /// One for each row.
    pub cells: StringRecord,
    /// Its place in a row.
    place: usize,
}

/// A row that may be the header.
struct Header {
    delimiter: u8,
    /// The byte at which it starts.
    start: usize,
    cells: StringRecord,
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// A quote that follows a space is none to the reader, so it goes here. So does the byte-order mark of a
/// file that was joined to another.
fn bare(cell: &str) -> &str {
    cell.trim_start_matches('\u{feff}').trim().trim_matches('"').trim()
}

/// The cells of `row` up to the last that is not empty.
fn width(row: &StringRecord) -> usize {
    row.len() - row.iter().rev().take_while(|cell| bare(cell).is_empty()).count()
}

/// Whether a row holds no job: it is empty, or a comment. `#12` and a spreadsheet's `#N/A` are no comments.
fn is_idle(row: &StringRecord) -> bool {
    let is_remark = |text: &str| {
        !text.starts_with(char::is_alphanumeric)
            || width(row) == 1 && text.contains(char::is_lowercase)
    };
    width(row) == 0 || row[0].strip_prefix('#').is_some_and(is_remark)
}

/// Whether a stray quote has made a `row` swallow the lines after it. Then a cell of several lines is
/// not `written` as such a cell would be.
fn has_open_quote(row: &StringRecord, written: &str) -> bool {
    let is_whole = |cell: &str| written.contains(&format!("\"{}\"", cell.replace('"', "\"\"")));
    written.trim().contains('\n') && row.iter().any(|cell| cell.contains('\n') && !is_whole(cell))
}

/// Cuts a `text` for a message, and quotes it.
pub fn quoted(text: &str) -> String {
    let start = String::from_iter(text.chars().take(60));
    format!("{start:?}{}", if start.len() < text.len() { "..." } else { "" })
}

impl Header {
    /// The places of the cells that have this `name`, in any letter case if none has it exactly.
    fn places(&self, name: &str) -> Vec<usize> {
        let places = |fold: fn(&str) -> String| {
            let is_named = |cell: &str| {
                // NumPy writes its header as a comment.
                let spellings = [bare(cell), bare(cell.trim_start_matches('#'))];
                spellings.into_iter().any(|spelling| fold(spelling) == fold(name))
            };
            Vec::from_iter((0..self.cells.len()).filter(|&place| is_named(&self.cells[place])))
        };
        let exact = places(str::to_owned);
        if exact.is_empty() { places(str::to_lowercase) } else { exact }
    }

    /// Whether the next row is a job. A title may have the word "key" too, but then a header follows.
    fn heads_jobs(&self, text: &str, key: &str) -> bool {
        let rows = reader(&text[self.start..], self.delimiter).into_records().skip(1);
        let Some(row) = rows.flatten().find(|row| !is_idle(row)) else { return false };
        let cell = bare(row.get(self.places(key)[0]).unwrap_or_default());
        let is_number = |mark| Number::parse(cell, mark).is_some();
        is_number(Mark::Point) || is_number(Mark::Comma) || Number::parse_time(cell).is_some()
    }

    fn find(text: &str, key: &str) -> Result<Self> {
        let end = (0..=SEARCH.1.min(text.len())).rfind(|&end| text.is_char_boundary(end));
        let text = &text[..end.unwrap_or(0)];
        let starts = std::iter::once(0).chain(text.match_indices('\n').map(|(end, _)| end + 1));
        let is_blank =
            |start: usize| text[start..].lines().next().is_none_or(|l| l.trim().is_empty());
        let mut rows = Vec::new();
        for start in starts.filter(|&start| !is_blank(start)).take(SEARCH.0) {
            let split = |delimiter| {
                let mut reader = reader(&text[start..], delimiter);
                let cells = reader.records().next()?.ok()?;
                let written = &text[start..][..reader.position().byte() as usize];
                (!has_open_quote(&cells, written)).then_some(Self { delimiter, start, cells })
            };
            rows.extend(DELIMITERS.into_iter().filter_map(split));
        }
        let (mut named, others): (Vec<_>, _) =
            rows.into_iter().partition(|row| !row.places(key).is_empty());
        if named.is_empty() {
            let Some(widest) = others.iter().rev().max_by_key(|row| width(&row.cells)) else {
                bail!("it is empty");
            };
            let cells = Vec::from_iter(widest.cells.iter().take(20).map(|cell| quoted(bare(cell))));
            bail!(
                "line {}: no header is {key:?} among {}; give the table such a header, or name one \
                 with --columns key=HEADER",
                line_at(text, widest.start),
                cells.join(", ")
            );
        }
        Ok(named.swap_remove(named.iter().position(|row| row.heads_jobs(text, key)).unwrap_or(0)))
    }

    fn column(&self, columns: &Columns, role: usize) -> Result<Option<Column>> {
        let Some((name, is_needed)) = columns.header(role) else { return Ok(None) };
        match self.places(name)[..] {
            [] if is_needed => {
                let cells = Vec::from_iter(self.cells.iter().take(20).map(|c| quoted(bare(c))));
                bail!("no header is {name:?} among {}; mend --columns", cells.join(", "))
            }
            [] => Ok(None),
            [place] => {
                let header = bare(&self.cells[place]).into();
                Ok(Some(Column { header, cells: StringRecord::new(), place }))
            }
            _ => bail!("several headers are {name:?}; rename all but the {}'s", ROLES[role]),
        }
    }
}

fn line_at(text: &str, byte: usize) -> usize {
    1 + text[..byte].matches('\n').count()
}

impl Table {
    /// Lines of the `text` end in `\n`. Only the first so many `roles` get their cells.
    pub fn read(text: &str, columns: &Columns, roles: usize) -> Result<Self> {
        let key = columns.header(0).map_or(ROLES[0], |(name, _)| name);
        let header = Header::find(text, key).map_err(|error| blame(text, error))?;
        let mut line = line_at(text, header.start);
        let mut table =
            Self { delimiter: header.delimiter, lines: Vec::new(), columns: Default::default() };
        for role in 0..ROLES.len() {
            let column =
                header.column(columns, role).map_err(|e| e.context(format!("line {line}")));
            table.columns[role] = column?.filter(|_| role < roles);
        }

        let text = &text[header.start..];
        let (mut reader, mut row, mut end) =
            (reader(text, header.delimiter), StringRecord::new(), 0);
        while reader.read_record(&mut row)? {
            let start = std::mem::replace(&mut end, reader.position().byte() as usize);
            let written = text[start..end].trim_start_matches('\n');
            line += end - start - written.len();
            ensure!(
                !has_open_quote(&row, written),
                "line {line}: a quote is opened and never closed"
            );
            // Files that were joined repeat their header.
            if !is_idle(&row) && row.iter().map(bare).ne(header.cells.iter().map(bare)) {
                ensure!(
                    width(&row) <= header.cells.len(),
                    "line {line}: it has {} cells, and the header has {}; put quotes around any \
                     cell that has a {:?} in it",
                    width(&row),
                    header.cells.len(),
                    char::from(header.delimiter)
                );
                table.lines.push(line as u32);
                for Column { cells, place, .. } in table.columns.iter_mut().flatten() {
                    cells.push_field(bare(row.get(*place).unwrap_or_default()));
                }
            }
            line += written.matches('\n').count();
        }
        ensure!(!table.lines.is_empty(), "line {line}: it has a header, and no jobs under it");
        Ok(table)
    }
}
