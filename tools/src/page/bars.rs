//! Bar charts as SVG. Each bar has its figure beside it, so there is no axis.

use super::plot::{STYLES, WIDTH, font_size, heading, start_svg, text};

/// Where the bars start, and the length of the longest.
const LEFT: f64 = 230.0;
const LONGEST: f64 = WIDTH - LEFT - 70.0;
const TOP: f64 = 52.0;
const ROW: f64 = 22.0;

pub struct Bars {
    pub title: String,
    /// Under the title. It says whether the figures are measured or modelled.
    pub note: String,
    pub bars: Vec<Bar>,
}

pub struct Bar {
    pub name: String,
    /// Picks the colour.
    pub style: usize,
    /// Without one the bar is missing, and its `label` says why.
    pub value: Option<f64>,
    pub label: String,
}

impl Bars {
    /// `None` if no bar has a length.
    pub(super) fn svg(&self) -> Option<String> {
        let length = |bar: &Bar| bar.value.filter(|value| (0.0..1e15).contains(value));
        let most =
            self.bars.iter().filter_map(length).reduce(f64::max).filter(|&most| most > 0.0)?;
        let mut svg = start_svg(&self.title, WIDTH, TOP + ROW * self.bars.len() as f64 + 12.0);
        svg += &heading(&self.title, &self.note);
        for (row, bar) in self.bars.iter().enumerate() {
            let (y, width) = (TOP + ROW * row as f64, LONGEST * length(bar).unwrap_or(0.0) / most);
            let colour = STYLES[bar.style % STYLES.len()].0;
            let size = font_size(&bar.name, 12.0, LEFT - 8.0);
            svg += &text((LEFT - 8.0, y + 13.0), &format!("text-anchor=\"end\" {size}"), &bar.name);
            svg += &format!(
                "<rect x=\"{LEFT}\" y=\"{y}\" width=\"{width:.1}\" height=\"17\" fill=\"{colour}\"/>\n"
            );
            svg += &text((LEFT + width + 6.0, y + 13.0), "", &bar.label);
        }
        Some(svg + "</svg>\n")
    }
}
