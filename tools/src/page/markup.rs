//! Makes text safe to put in HTML and SVG.

/// Control characters, which XML forbids, become spaces.
pub fn escape(text: &str) -> String {
    let text = text.replace(char::is_control, " ");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
