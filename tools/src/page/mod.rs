//! One self-contained HTML page, and the folder that it is saved in.
//!
//! Every method escapes the text that it is given, so names from files never become markup.

mod axis;
mod bars;
mod markup;
mod plot;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
pub use axis::Axis;
pub use bars::{Bar, Bars};
use markup::escape;
pub use plot::{Curve, Plot, Sample};

const STYLE: &str = include_str!("style.css");

pub struct Page {
    html: String,
    /// An item for each heading, and where in the page their list goes.
    contents: Vec<String>,
    contents_at: Option<usize>,
}

impl Page {
    pub fn new(title: &str) -> Self {
        let title = escape(title);
        let html = format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{title}</title>\n<style>\n{STYLE}</style>\n<h1>{title}</h1>\n"
        );
        Self { html, contents: Vec::new(), contents_at: None }
    }

    fn element(&mut self, tag: &str, text: &str) {
        self.html += &format!("<{tag}>{}</{tag}>\n", escape(text));
    }

    /// Lists all of the page's headings here.
    pub fn contents(&mut self) {
        self.contents_at = Some(self.html.len());
    }

    fn listed(&mut self, tag: &str, text: &str) {
        let (id, text) = (format!("part-{}", self.contents.len() + 1), escape(text));
        self.html += &format!("<{tag} id=\"{id}\">{text}</{tag}>\n");
        self.contents.push(format!("<li class=\"{tag}\"><a href=\"#{id}\">{text}</a>\n"));
    }

    pub fn heading(&mut self, text: &str) {
        self.listed("h2", text);
    }

    pub fn subheading(&mut self, text: &str) {
        self.listed("h3", text);
    }

    /// A paragraph that stands out.
    pub fn warning(&mut self, text: &str) {
        self.html += &format!("<p class=\"bad\">{}</p>\n", escape(text));
    }

    pub fn paragraph(&mut self, text: &str) {
        self.element("p", text);
    }

    pub fn code(&mut self, text: &str) {
        self.html +=
            &format!("<pre>{}</pre>\n", Vec::from_iter(text.lines().map(escape)).join("\n"));
    }

    /// Plots side by side, as far as the window allows. Those without a curve are left out.
    pub fn plots(&mut self, plots: impl IntoIterator<Item = Plot>) {
        self.images(plots.into_iter().filter(|plot| !plot.is_empty()).map(|plot| plot.svg()));
    }

    /// The same for bar charts.
    pub fn bars(&mut self, charts: impl IntoIterator<Item = Bars>) {
        self.images(charts.into_iter().filter_map(|chart| chart.svg()));
    }

    fn images(&mut self, svgs: impl Iterator<Item = String>) {
        self.html += "<div class=\"plots\">\n";
        self.html.extend(svgs);
        self.html += "</div>\n";
    }

    pub fn table(&mut self, header: &[&str], rows: impl IntoIterator<Item = Vec<Cell>>) {
        self.html += "<div class=\"scroll\"><table>\n<tr>";
        header.iter().for_each(|name| self.element("th", name));
        for row in rows {
            self.html += "<tr>";
            for Cell { text, class } in row {
                self.html += &format!("<td class=\"{class}\">{}", escape(&text));
            }
            self.html += "\n";
        }
        self.html += "</table></div>\n";
    }

    /// What `write` adds stays hidden until the reader opens `summary`.
    pub fn folded(&mut self, summary: &str, write: impl FnOnce(&mut Self)) {
        self.html += "<details>";
        self.element("summary", summary);
        write(self);
        self.html += "</details>\n";
    }

    pub fn finish(mut self) -> String {
        if let Some(place) = self.contents_at {
            let list = format!("<nav><b>Contents</b><ul>\n{}</ul></nav>\n", self.contents.concat());
            self.html.insert_str(place, &list);
        }
        self.html + "</html>\n"
    }
}

pub struct Cell {
    text: String,
    class: &'static str,
}

impl Cell {
    /// Green or red.
    pub fn verdict(good: bool, text: impl Into<String>) -> Self {
        Self { text: text.into(), class: if good { "good" } else { "bad" } }
    }
}

impl<T: Into<String>> From<T> for Cell {
    fn from(text: T) -> Self {
        Self { text: text.into(), class: "" }
    }
}

/// Writes each file into `folder` under another name first, so that an interruption never leaves
/// half of one.
pub fn save(folder: &Path, files: &[(&str, String)]) -> Result<()> {
    let write = || {
        fs::create_dir_all(folder)?;
        files.iter().try_for_each(|(name, text)| {
            let draft = folder.join(format!(".{name}.part"));
            fs::write(&draft, text)?;
            fs::rename(draft, folder.join(name))
        })
    };
    write().with_context(|| format!("cannot write to {}; choose another --out", folder.display()))
}
