//! The `.gr` format of the 9th DIMACS Implementation Challenge.
//!
//! ```text
//! c a comment
//! p sp NODES ARCS
//! a FROM TO WEIGHT
//! ```
//!
//! Nodes count from 1 in the file. Memory follows the arcs that were really read, never the header.

use std::io::{self, BufRead};
use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::{Arc, Graph, MAX_ARCS, MAX_NODES};
use crate::text;

/// How many nodes a header may claim beyond the two that each arc can touch. Without a bound, a
/// one-line file could demand gigabytes.
const MAX_ISOLATED_NODES: u64 = 1 << 24;

/// Room for any comment, while a file without line breaks is refused early.
const MAX_LINE_BYTES: usize = 1 << 20;

/// How much of a bad field a message quotes.
const QUOTED_BYTES: usize = 24;

const NO_MEMORY: &str = "not enough memory for this graph, which takes 20 bytes an arc to load";

/// Reads the graph at `path`, in any form that [`text::open`] accepts.
///
/// An error gives the file's name, the line and the cause.
pub fn read(path: &Path) -> Result<Graph> {
    parse(text::open(path)?, &text::name(path))
}

fn parse(input: impl BufRead, name: &str) -> Result<Graph> {
    let mut lines = Lines { input, line: Vec::new(), number: 0, after_return: false };
    parse_lines(&mut lines).with_context(|| format!("{name}, line {}", lines.number.max(1)))
}

fn parse_lines(lines: &mut Lines<impl BufRead>) -> Result<Graph> {
    let mut header = None;
    let mut list = Vec::new();
    while let Some(line) = lines.next()? {
        let mut fields = Fields(line);
        match (fields.next(), &header) {
            (None | Some([b'c', ..]), _) => {}
            (Some(b"a"), Some(header)) => add_arc(fields, header, &mut list)?,
            (Some(b"a"), None) => bail!("an arc comes before the header `p sp NODES ARCS`"),
            (Some(b"p"), None) => header = Some(Header::parse(fields)?),
            (Some(b"p"), Some(_)) => bail!("a second header; a file holds one graph"),
            (Some(other), _) => bail!(
                "a line of a DIMACS .gr file starts with `c`, `p` or `a`, not {}",
                quote(other)
            ),
        }
    }
    let header = header.context("the file ends without the header `p sp NODES ARCS`")?;
    ensure!(
        list.len() == header.arcs,
        "the file ends after {} of the {} arcs in its header; it may be truncated",
        list.len(),
        header.arcs
    );
    Graph::from_arcs(header.nodes, &list).context(NO_MEMORY)
}

struct Header {
    nodes: u32,
    arcs: usize,
}

impl Header {
    fn parse(mut fields: Fields) -> Result<Self> {
        ensure!(
            fields.next() == Some(b"sp"),
            "the header of a shortest-path graph is `p sp NODES ARCS`"
        );
        let nodes = fields.number("the number of nodes", 1..=MAX_NODES)?;
        let arcs = fields.number("the number of arcs", 0..=MAX_ARCS)?;
        fields.end()?;
        ensure!(
            u64::from(nodes) <= 2 * u64::from(arcs) + MAX_ISOLATED_NODES,
            "{nodes} nodes with {arcs} arcs leave more than the limit of {MAX_ISOLATED_NODES} \
             nodes without any arc; number the nodes without gaps"
        );
        Ok(Self { nodes, arcs: arcs as usize })
    }
}

fn add_arc(mut fields: Fields, header: &Header, list: &mut Vec<(u32, Arc)>) -> Result<()> {
    let tail = fields.number("the arc's first node", 1..=header.nodes)? - 1;
    let head = fields.number("the arc's second node", 1..=header.nodes)? - 1;
    let weight = fields.number("the arc's weight", 0..=u32::MAX)?;
    fields.end()?;
    ensure!(list.len() < header.arcs, "more arcs than the {} in the header", header.arcs);
    if list.len() == list.capacity() {
        // Double, but never past the header's count.
        list.try_reserve_exact(list.len().clamp(1, header.arcs - list.len())).context(NO_MEMORY)?;
    }
    list.push((tail, Arc { head, weight }));
    Ok(())
}

/// Lines of bounded length, ended by LF, CRLF or CR.
struct Lines<R> {
    input: R,
    line: Vec<u8>,
    /// The line being read or last returned, from 1.
    number: u64,
    /// Whether the last line ended in CR, so that an LF now ends no line.
    after_return: bool,
}

impl<R: BufRead> Lines<R> {
    fn next(&mut self) -> io::Result<Option<&[u8]>> {
        self.line.clear();
        self.number += 1;
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                self.number -= u64::from(self.line.is_empty());
                return Ok((!self.line.is_empty()).then_some(&self.line));
            }
            if std::mem::take(&mut self.after_return) && buffer[0] == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(buffer.len());
            if self.line.len() + length > MAX_LINE_BYTES {
                return Err(io::Error::other(format!(
                    "the line is longer than {MAX_LINE_BYTES} bytes; is this a DIMACS .gr file?"
                )));
            }
            self.line.extend_from_slice(&buffer[..length]);
            if end.is_some() {
                self.after_return = buffer[length] == b'\r';
                self.input.consume(length + 1);
                return Ok(Some(&self.line));
            }
            self.input.consume(length);
        }
    }
}

/// The unread part of a line.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn next(&mut self) -> Option<&'a [u8]> {
        let rest = self.0.trim_ascii_start();
        let length = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
        self.0 = &rest[length..];
        (length > 0).then_some(&rest[..length])
    }

    fn number(&mut self, what: &str, range: RangeInclusive<u32>) -> Result<u32> {
        let Some(field) = self.next() else { bail!("the line ends before {what}") };
        let value = field.iter().try_fold(0u32, |value, &byte| {
            value.checked_mul(10)?.checked_add(char::from(byte).to_digit(10)?)
        });
        value.filter(|value| range.contains(value)).with_context(|| {
            let (low, high) = (range.start(), range.end());
            format!("{what} must be a whole number from {low} to {high}, not {}", quote(field))
        })
    }

    fn end(mut self) -> Result<()> {
        match self.next() {
            Some(extra) => bail!("unexpected {} after the line's last number", quote(extra)),
            None => Ok(()),
        }
    }
}

/// A field as a message shows it: short, and without control characters.
fn quote(field: &[u8]) -> String {
    let more = if field.len() > QUOTED_BYTES { "..." } else { "" };
    format!("`{}{more}`", field[..field.len().min(QUOTED_BYTES)].escape_ascii())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const CLEAN: &str = "c four nodes\np sp 4 4\na 3 1 4294967295\na 1 2 7\na 3 3 0\na 1 2 5\n";

    fn refusal(input: impl BufRead) -> String {
        format!("{:#}", parse(input, "x.gr").unwrap_err())
    }

    #[test]
    fn arcs_are_grouped_by_tail_and_count_from_zero() {
        let graph = parse(CLEAN.as_bytes(), "x.gr").unwrap();
        let arc = |head, weight| Arc { head, weight };
        assert_eq!((graph.nodes(), graph.arcs()), (4, 4));
        assert_eq!(graph.arcs_from(0), [arc(1, 7), arc(1, 5)]);
        assert_eq!(graph.arcs_from(1), []);
        assert_eq!(graph.arcs_from(2), [arc(0, u32::MAX), arc(2, 0)]);
        assert_eq!(graph.arcs_from(3), []);
    }

    #[test]
    fn untidy_files_give_the_clean_result() {
        let clean = parse(CLEAN.as_bytes(), "x.gr").unwrap();
        for untidy in [
            CLEAN.replace('\n', "\r\n").into_bytes(),
            CLEAN.replace('\n', "\r").into_bytes(),
            CLEAN.replace('\n', " \n\n\t\n  ").into_bytes(),
            CLEAN.replace(' ', "\t ").into_bytes(),
            CLEAN.trim_end().into(),
            [b"c Z\xfcrich\nc---\n", CLEAN.as_bytes(), b"c"].concat(),
        ] {
            assert_eq!(parse(&untidy[..], "x.gr").unwrap(), clean, "{}", untidy.escape_ascii());
        }
    }

    #[test]
    fn a_bad_file_gets_its_name_line_and_cause() {
        for (file, line, cause) in [
            ("", 1, "without the header"),
            ("c\na 1 2 3\n", 2, "before the header"),
            ("p max 2 1\n", 1, "`p sp NODES ARCS`"),
            ("p sp 2 0\np sp 2 0\n", 2, "second header"),
            ("p sp 0 0\n", 1, "number of nodes must be"),
            ("p sp 1000000001 4000000000\n", 1, "from 1 to 1000000000"),
            ("p sp 2 99999999999999999999\n", 1, "from 0 to 4000000000"),
            ("p sp 1000000000 1\na 1 2 3\n", 1, "without any arc"),
            ("p sp 1000000000 4000000000\na 1 2 3\n", 2, "after 1 of the 4000000000 arcs"),
            ("p sp 2 1\na 1 2 3\na 2 1 3\n", 3, "more arcs than the 1"),
            ("p sp 2 1\r\n\r\na 0 2 3\r\n", 3, "first node must be a whole number from 1 to 2"),
            ("p sp 2 1\na 1 3 3\n", 2, "second node must be"),
            ("p sp 2 1\na 1 2 -3\n", 2, "not `-3`"),
            ("p sp 2 1\na 1 2 1.5\n", 2, "not `1.5`"),
            ("p sp 2 1\na 1 2 4294967296\n", 2, "weight must be"),
            ("p sp 2 1\na 1 2", 2, "ends before the arc's weight"),
            ("p sp 2 1\na 1 2 3 000\n", 2, "unexpected `000`"),
            ("\x1b[0m\n", 1, "not `\\x1b[0m`"),
        ] {
            // A one-byte buffer splits every line, and every CRLF.
            for capacity in [1, 100] {
                let message = refusal(io::BufReader::with_capacity(capacity, file.as_bytes()));
                assert!(message.starts_with(&format!("x.gr, line {line}: ")), "{message}");
                assert!(message.contains(cause), "{message}");
            }
        }
    }

    #[test]
    fn an_endless_line_is_refused() {
        assert!(refusal(io::BufReader::new(io::repeat(0))).contains("line 1: the line is longer"));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(2000))]

        #[test]
        fn a_mangled_file_is_a_sound_graph_or_a_located_error(
            edits in prop::collection::vec(
                (
                    any::<prop::sample::Index>(),
                    0..3usize,
                    prop::option::of(prop_oneof![
                        any::<u8>(),
                        prop::sample::select(&b"acp 01459-\r\n"[..]),
                    ]),
                ),
                1..5,
            ),
        ) {
            let mut file = CLEAN.as_bytes().to_vec();
            for (at, removed, inserted) in edits {
                let at = at.index(file.len());
                file.splice(at..file.len().min(at + removed), inserted);
            }
            match parse(&file[..], "x.gr") {
                Ok(graph) => {
                    let rows = (0..graph.nodes()).flat_map(|node| graph.arcs_from(node as u32));
                    let sound = rows.filter(|arc| (arc.head as usize) < graph.nodes());
                    prop_assert_eq!(sound.count(), graph.arcs());
                }
                Err(error) => {
                    let message = format!("{error:#}");
                    prop_assert!(message.starts_with("x.gr, line "));
                    prop_assert!(!message.contains(char::is_control));
                }
            }
        }
    }
}
