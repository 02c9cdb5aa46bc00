//! Why an XML file is refused.

use roxmltree::Node as Element;

/// What is wrong with a file, and where.
#[derive(Debug)]
pub(super) struct Fault {
    pub line: Option<u32>,
    pub cause: String,
}

pub(super) fn fault(element: Element, cause: impl Into<String>) -> Fault {
    let line = element.document().text_pos_at(element.range().start).row;
    Fault { line: Some(line), cause: cause.into() }
}
