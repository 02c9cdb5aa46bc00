//! Checks an XML export and rewrites it in the plain form that hwloc reads.
//!
//! hwloc names no line when it rejects a file, trusts some attributes to be present, and without
//! libxml2 reads only the layout that it writes itself.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use roxmltree::{Document, Node, ParsingOptions};

use crate::ids::ID_LIMIT;

/// The largest file read. An export of 8,192 CPUs takes about a third of this.
const SIZE_LIMIT: u64 = 64 << 20;

/// The deepest nesting of elements. Real machines stay under 20, and the parsers recurse.
const DEPTH_LIMIT: usize = 64;

/// What is wrong with a file, and where.
pub(super) struct Fault {
    pub line: Option<u32>,
    pub cause: String,
}

pub(super) fn read(path: &Path) -> Result<String, Fault> {
    let whole_file = |cause| Fault { line: None, cause };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(SIZE_LIMIT + 1).read_to_end(&mut bytes))
        .map_err(|error| whole_file(error.to_string()))?;
    if bytes.len() as u64 > SIZE_LIMIT {
        return Err(whole_file(format!("it is larger than {} MiB", SIZE_LIMIT >> 20)));
    }
    normalise(&decode(&bytes))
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

fn normalise(text: &str) -> Result<String, Fault> {
    // XML allows nothing before its declaration, but an editor may have put blank lines there.
    let body = text.trim_start_matches(|c: char| c == '\u{FEFF}' || c.is_whitespace());
    let skipped = text[..text.len() - body.len()].matches('\n').count() as u32;
    let fault = |line: u32, cause| Fault { line: Some(skipped + line), cause };

    if let Some(position) = too_deep(body) {
        let line = body[..position].matches('\n').count() as u32 + 1;
        return Err(fault(line, format!("its elements nest more than {DEPTH_LIMIT} deep")));
    }
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(body, options).map_err(|error| match error {
        roxmltree::Error::UnexpectedEndOfStream
        | roxmltree::Error::UnclosedRootNode
        | roxmltree::Error::NoRootNode => {
            fault(body.lines().count().max(1) as u32, "the file ends too early".into())
        }
        _ => {
            let message = error.to_string().replace(&format!(" at {}", error.pos()), "");
            fault(error.pos().row, format!("it is not well-formed XML: {message}"))
        }
    })?;
    for element in document.descendants().filter(Node::is_element) {
        check(element)
            .map_err(|cause| fault(document.text_pos_at(element.range().start).row, cause))?;
    }
    let mut plain = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
    write(document.root_element(), &mut plain);
    Ok(plain)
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

fn check(element: Node) -> Result<(), String> {
    let name = element.tag_name().name();
    if element.parent_element().is_none() && name != "topology" {
        return Err(format!("the root element is <{name}>, not <topology>"));
    }
    if name != "object" {
        return Ok(());
    }
    let kind = element.attribute("type").ok_or("an <object> has no type")?;
    if matches!(kind, "PU" | "NUMANode") {
        let id = element.attribute("os_index").and_then(|id| id.parse::<u32>().ok());
        if id.is_none_or(|id| id >= ID_LIMIT) {
            return Err(format!("a {kind} lacks an os_index below {ID_LIMIT}"));
        }
    }
    if !matches!(kind, "Bridge" | "PCIDev" | "OSDev" | "Misc") {
        for set in ["cpuset", "complete_cpuset", "nodeset", "complete_nodeset"] {
            let value = element.attribute(set).ok_or_else(|| format!("a {kind} has no {set}"))?;
            if !is_bitmap(value) {
                return Err(format!("the {set} of a {kind} is {value:?}, not a hexadecimal mask"));
            }
        }
    }
    Ok(())
}

/// Whether `text` is 32-bit words between commas, of which inner ones may be left out when zero.
fn is_bitmap(text: &str) -> bool {
    let is_word = |word: &str| {
        word.strip_prefix("0x").is_some_and(|hex| u32::from_str_radix(hex, 16).is_ok())
    };
    let words = text.strip_prefix("0xf...f").map_or(text.into(), |rest| format!("0x0{rest}"));
    words.starts_with('0')
        && !words.ends_with(',')
        && words.split(',').all(|word| word.is_empty() || is_word(word))
}

fn write(element: Node, out: &mut String) {
    let escape = |text: &str| {
        text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
    };
    let name = element.tag_name().name();
    *out += &format!("<{name}");
    for attribute in element.attributes() {
        *out += &format!(" {}=\"{}\"", attribute.name(), escape(attribute.value()));
    }
    out.push('>');
    if element.first_element_child().is_none() {
        *out += &escape(element.text().filter(|text| !text.trim().is_empty()).unwrap_or_default());
    }
    for child in element.children().filter(Node::is_element) {
        write(child, out);
    }
    *out += &format!("</{name}>\n");
}
