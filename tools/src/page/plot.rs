//! Line plots as SVG. They need no style sheet, so each also works as a file of its own.

use super::axis::{Axis, Scale};
use super::markup::escape;

pub(super) const WIDTH: f64 = 620.0;
/// The edges of the area inside the axes.
const LEFT: f64 = 70.0;
const RIGHT: f64 = WIDTH - 18.0;
const TOP: f64 = 66.0;
const BOTTOM: f64 = 340.0;
/// The legend is wider than the axes, to have room for long names.
const LEGEND_LEFT: f64 = 12.0;
const LEGEND_ROW: f64 = 18.0;
/// About the width of a letter, and that of the line before a name in the legend.
const LETTER: f64 = 6.5;
const LEGEND_KEY: f64 = 34.0;
/// Each time that the styles repeat, a dashed curve has the next of these.
const DASHES: [&str; 4] = ["6 4", "2 3", "12 3", "10 3 2 3"];

/// Okabe and Ito's colours, which the colour-blind can tell apart, each with a marker of its own.
pub(super) const STYLES: [(&str, &str); 8] = [
    ("#0072b2", "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0"),
    ("#d55e00", "m-3.5-3.5h7v7h-7z"),
    ("#e69f00", "m0-5l5 5-5 5-5-5z"),
    ("#009e73", "m0-5l4.5 8h-9z"),
    ("#cc79a7", "m0 5l4.5-8h-9z"),
    ("#555555", "m-5 0l8-4.5v9z"),
    ("#56b4e9", "m5 0l-8-4.5v9z"),
    ("#000000", "m-1.5-4.5h3v3h3v3h-3v3h-3v-3h-3v-3h3z"),
];

pub struct Plot {
    pub title: String,
    /// Under the title. It says whether the figures are measured or modelled.
    pub note: String,
    pub x: Axis,
    pub y: Axis,
    pub curves: Vec<Curve>,
    /// Labelled vertical lines.
    pub boundaries: Vec<(f64, String)>,
}

pub struct Curve {
    pub name: String,
    /// Picks the colour and the marker.
    pub style: usize,
    pub dashed: bool,
    pub samples: Vec<Sample>,
}

impl Curve {
    /// Styles repeat from this one on.
    pub const STYLES: usize = STYLES.len();
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub x: f64,
    pub y: f64,
    /// The least and the greatest `y`. A sample without them gets no marker either.
    pub spread: Option<[f64; 2]>,
}

impl Plot {
    pub fn is_empty(&self) -> bool {
        self.curves.iter().all(|curve| self.visible(curve).is_empty())
    }

    /// The samples that have a place on the axes, from left to right.
    fn visible(&self, curve: &Curve) -> Vec<Sample> {
        let fits = |s: &Sample| self.x.admits(s.x) && s.heights().all(|y| self.y.admits(y));
        let mut samples: Vec<_> = curve.samples.iter().copied().filter(fits).collect();
        samples.sort_by(|a, b| a.x.total_cmp(&b.x));
        samples
    }

    /// As many as the longest name allows.
    fn legend_columns(&self) -> usize {
        let longest = self.curves.iter().map(|curve| curve.name.chars().count()).max().unwrap_or(0);
        (((WIDTH - LEGEND_LEFT) / (LEGEND_KEY + LETTER * longest as f64)) as usize).clamp(1, 3)
    }

    pub fn svg(&self) -> String {
        Self::row(std::slice::from_ref(self))
    }

    /// One image of `plots` side by side.
    pub fn row(plots: &[Self]) -> String {
        let rows = plots.iter().map(|plot| plot.curves.len().div_ceil(plot.legend_columns())).max();
        let height = BOTTOM + 56.0 + LEGEND_ROW * rows.unwrap_or(0) as f64;
        let width = WIDTH * plots.len() as f64;
        let titles: Vec<_> = plots.iter().map(|plot| plot.title.as_str()).collect();
        let mut svg = start_svg(&titles.join("; "), width, height);
        for (index, plot) in plots.iter().enumerate() {
            let shift = WIDTH * index as f64;
            svg += &format!("<g transform=\"translate({shift})\">\n{}</g>\n", plot.draw());
        }
        svg + "</svg>\n"
    }

    fn draw(&self) -> String {
        let curves = self.curves.iter().map(|curve| (curve, self.visible(curve)));
        let curves: Vec<_> = curves.filter(|(_, samples)| !samples.is_empty()).collect();
        let samples = || curves.iter().flat_map(|(_, samples)| samples);
        let x = self.x.fit(samples().map(|sample| sample.x));
        let y = self.y.fit(samples().flat_map(Sample::heights));
        let mut canvas = Canvas { svg: heading(&self.title, &self.note), x, y };
        canvas.axes(&self.x.label, &self.y.label);
        canvas.boundaries(&self.boundaries);
        for (index, (curve, samples)) in curves.iter().enumerate() {
            let columns = self.legend_columns();
            let x = LEGEND_LEFT + (WIDTH - LEGEND_LEFT) * (index % columns) as f64 / columns as f64;
            canvas.curve(
                curve,
                samples,
                (x, BOTTOM + 56.0 + (index / columns) as f64 * LEGEND_ROW),
            );
        }
        canvas.svg
    }
}

/// The opening tag and the background of an image.
pub(super) fn start_svg(title: &str, width: f64, height: f64) -> String {
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" aria-label=\"{}\" \
         width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"system-ui, sans-serif\" font-size=\"12\" fill=\"#1c2024\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n",
        escape(title)
    )
}

pub(super) fn text((x, y): (f64, f64), attributes: &str, text: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{}</text>\n", escape(text))
}

/// A title, and under it the note that says whether the figures are measured or modelled.
pub(super) fn heading(title: &str, note: &str) -> String {
    let size = |text, usual| font_size(text, usual, WIDTH - LEFT);
    text((LEFT, 20.0), &format!("{} font-weight=\"600\"", size(title, 15.0)), title)
        + &text((LEFT, 38.0), &format!("{} fill=\"#555\"", size(note, 12.0)), note)
}

/// The attribute for the `usual` size, or for a smaller one at which `text` fits this `width`.
pub(super) fn font_size(text: &str, usual: f64, width: f64) -> String {
    format!("font-size=\"{:.1}\"", usual.min(12.0 * width / (LETTER * text.chars().count() as f64)))
}

impl Sample {
    fn heights(&self) -> impl Iterator<Item = f64> + use<> {
        self.spread.into_iter().flatten().chain([self.y])
    }
}

struct Canvas {
    svg: String,
    x: Scale,
    y: Scale,
}

impl Canvas {
    fn across(&self, value: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * self.x.place(value)
    }

    fn up(&self, value: f64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * self.y.place(value)
    }

    fn text(&mut self, place: (f64, f64), attributes: &str, words: &str) {
        self.svg += &text(place, attributes, words);
    }

    fn line(&mut self, path: &str, colour: &str, attributes: &str) {
        self.svg +=
            &format!("<path d=\"{path}\" fill=\"none\" stroke=\"{colour}\" {attributes}/>\n");
    }

    fn axes(&mut self, x_label: &str, y_label: &str) {
        for tick in self.x.ticks.clone() {
            let x = self.across(tick);
            self.line(&format!("M{x:.1} {BOTTOM}v5"), "#555", "");
            self.text((x, BOTTOM + 18.0), "text-anchor=\"middle\"", &Scale::name(tick));
        }
        for tick in self.y.ticks.clone() {
            let y = self.up(tick);
            self.line(&format!("M{LEFT} {y:.1}H{RIGHT}"), "#e6e8eb", "");
            self.text((LEFT - 7.0, y + 4.0), "text-anchor=\"end\"", &Scale::name(tick));
        }
        self.line(&format!("M{LEFT} {TOP}V{BOTTOM}H{RIGHT}"), "#555", "");
        self.text(((LEFT + RIGHT) / 2.0, BOTTOM + 36.0), "text-anchor=\"middle\"", x_label);
        let upright = "text-anchor=\"middle\" transform=\"rotate(-90)\"";
        self.text((-(TOP + BOTTOM) / 2.0, 15.0), upright, y_label);
    }

    /// Each label stands to the right of its line, unless it would run into the one before.
    fn boundaries(&mut self, boundaries: &[(f64, String)]) {
        let mut free = LEFT;
        for (value, label) in boundaries {
            let x = self.across(*value);
            if (LEFT..RIGHT).contains(&x) {
                self.line(
                    &format!("M{x:.1} {}V{BOTTOM}", TOP - 16.0),
                    "#889",
                    "stroke-dasharray=\"2 3\"",
                );
                if x >= free {
                    self.text((x + 4.0, TOP - 6.0), "font-size=\"11\" fill=\"#555\"", label);
                    free = x + LETTER * label.chars().count() as f64;
                }
            }
        }
    }

    /// Draws a curve, and its entry in the legend.
    fn curve(&mut self, curve: &Curve, samples: &[Sample], (key_x, key_y): (f64, f64)) {
        let (colour, marker) = STYLES[curve.style % STYLES.len()];
        let dashes = DASHES[(curve.style / STYLES.len()).saturating_sub(1) % DASHES.len()];
        let (dashes, fill) = if curve.dashed { (dashes, "#fff") } else { ("none", colour) };
        let mark = |x: f64, y: f64, tip: &str| {
            format!(
                "<path d=\"M{x:.1} {y:.1}{marker}\" fill=\"{fill}\" stroke=\"{colour}\">\
                 <title>{}</title></path>\n",
                escape(tip)
            )
        };
        let corner = |s: &Sample| format!("{:.1} {:.1}", self.across(s.x), self.up(s.y));
        let corners: Vec<_> = samples.iter().map(corner).collect();
        let path = format!("M{key_x:.1} {key_y}h28M{}", corners.join("L"));
        self.line(&path, colour, &format!("stroke-width=\"2\" stroke-dasharray=\"{dashes}\""));
        self.text((key_x + LEGEND_KEY, key_y + 4.0), "", &curve.name);
        for sample in samples {
            let Some(spread) = sample.spread else { continue };
            let (x, [low, high]) = (self.across(sample.x), spread.map(|y| self.up(y)));
            self.line(&format!("M{:.1} {low:.1}h8m-4 0V{high:.1}m-4 0h8", x - 4.0), colour, "");
            let tip = format!("{}: {:.2} at {}", curve.name, sample.y, sample.x);
            self.svg += &mark(x, self.up(sample.y), &tip);
        }
        if samples.iter().any(|sample| sample.spread.is_some()) {
            self.svg += &mark(key_x + 14.0, key_y, &curve.name);
        }
    }
}
