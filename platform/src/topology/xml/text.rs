//! From a file's bytes to a well-formed document, whatever the encoding.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use roxmltree::{Document, ParsingOptions};

use super::fault::Fault;

/// The largest file read. Real exports take about 1 KiB a CPU, more as masks grow.
const SIZE_LIMIT: u64 = 64 << 20;

/// The deepest nesting of elements. Real machines stay under 20, and the parser recurses.
const DEPTH_LIMIT: usize = 64;

pub(super) fn read(path: &Path) -> Result<String, Fault> {
    let whole_file = |cause| Fault { line: None, cause };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(SIZE_LIMIT + 1).read_to_end(&mut bytes))
        .map_err(|error| whole_file(error.to_string()))?;
    if bytes.len() as u64 > SIZE_LIMIT {
        return Err(whole_file(format!("it is larger than {} MiB", SIZE_LIMIT >> 20)));
    }
    Ok(decode(&bytes))
}

/// Bytes that are not UTF-8 are replaced: only comments and names, which go unused, hold them.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    match bytes {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    }
}

/// Parses `text` and hands the document to `interpret`.
pub(super) fn parse<T>(
    text: &str,
    interpret: impl FnOnce(&Document) -> Result<T, Fault>,
) -> Result<T, Fault> {
    // XML allows nothing before its declaration, but an editor may have put blank lines there.
    let body = text.trim_start_matches(|c: char| c == '\u{FEFF}' || c.is_whitespace());
    let skipped = text[..text.len() - body.len()].matches('\n').count() as u32;
    well_formed(body)
        .and_then(|document| interpret(&document))
        .map_err(|fault| Fault { line: fault.line.map(|line| skipped + line), ..fault })
}

fn well_formed(text: &str) -> Result<Document<'_>, Fault> {
    let fault = |line: usize, cause| Fault { line: Some(line as u32), cause };
    if let Some(position) = too_deep(text) {
        let line = text[..position].matches('\n').count() + 1;
        return Err(fault(line, format!("its elements nest more than {DEPTH_LIMIT} deep")));
    }
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    Document::parse_with_options(text, options).map_err(|error| match error {
        roxmltree::Error::UnexpectedEndOfStream
        | roxmltree::Error::UnclosedRootNode
        | roxmltree::Error::NoRootNode => {
            fault(text.lines().count().max(1), "the file ends too early".into())
        }
        _ => {
            let message = error.to_string().replace(&format!(" at {}", error.pos()), "");
            fault(error.pos().row as usize, format!("it is not well-formed XML: {message}"))
        }
    })
}

/// Where the nesting first passes the limit, judged by the tags' first and last characters.
fn too_deep(text: &str) -> Option<usize> {
    let mut depth = 0usize;
    text.match_indices('<').map(|(position, _)| position).find(|&position| {
        let tag = text[position + 1..].split(['<', '>']).next().unwrap_or_default();
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.starts_with(['!', '?']) && !tag.ends_with('/') {
            depth += 1;
        }
        depth > DEPTH_LIMIT
    })
}
