//! A line chart as SVG. Its x coordinates are percentages, so it fits any width and its text keeps its size.

use super::page::escape;

/// The width when nothing else sets one, and the height, in pixels.
const WIDTH: f64 = 760.0;
const HEIGHT: f64 = 300.0;
/// The plot's sides, in percent of the width.
const LEFT: f64 = 12.0;
const RIGHT: f64 = 95.0;
/// The plot's top and bottom, in pixels.
const TOP: f64 = 40.0;
const BOTTOM: f64 = 252.0;
/// Each line's colour, its dashes, and a sample of those for the key, so that colour is not all that tells them apart.
const STROKES: [(&str, &str, &str); 2] = [("#1f63b4", "none", "──"), ("#b34a14", "6 4", "- - -")];
/// A line with more points than this has no dots.
const MAX_DOTS: usize = 20;

pub struct Chart<'a> {
    /// Of the x axis, and of the y axis.
    pub titles: [&'a str; 2],
    pub lines: Vec<(&'a str, Vec<(f64, f64)>)>,
    /// Shaded stretches of the x axis.
    pub bands: Vec<(f64, f64, String)>,
}

/// From zero to a round number.
struct Axis {
    step: f64,
    steps: u32,
}

impl Axis {
    fn covering(values: impl Iterator<Item = f64>) -> Self {
        let most = values.fold(1.0, f64::max);
        let unit = 10_f64.powf((most / 6.0).log10().floor());
        let step = [1.0, 2.0, 5.0].map(|times| times * unit).into_iter().find(|step| most / step <= 6.0);
        let step = step.unwrap_or(10.0 * unit);
        Self { step, steps: (most / step).ceil() as u32 }
    }

    fn place(&self, value: f64, from: f64, to: f64) -> f64 {
        let place = from + (to - from) * value / (self.step * f64::from(self.steps));
        (place * 100.0).round() / 100.0
    }

    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        (0..=self.steps).map(|tick| f64::from(tick) * self.step).map(|value| match self.step >= 1000.0 {
            true if value > 0.0 => (value, format!("{:.0}k", value / 1000.0)),
            _ => (value, format!("{}", (value * 10.0).round() / 10.0)),
        })
    }
}

impl Chart<'_> {
    pub fn svg(&self) -> String {
        let points = || self.lines.iter().flat_map(|(_, points)| points);
        let (across, up) = (Axis::covering(points().map(|at| at.0)), Axis::covering(points().map(|at| at.1)));
        let (x, y) = (|value| across.place(value, LEFT, RIGHT), |value| up.place(value, BOTTOM, TOP));
        let [x_title, y_title] = self.titles;
        let mut parts = vec![format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" role="img" font-family="sans-serif" font-size="12">
<title>{y_title} against {x_title}</title><rect width="100%" height="100%" fill="#fff"/>"##
        )];
        for (from, to, label) in &self.bands {
            let (left, width, height) = (x(*from), x(*to) - x(*from), BOTTOM - TOP);
            parts.push(format!(
                r##"<rect x="{left}%" y="{TOP}" width="{width:.2}%" height="{height}" fill="#fbe3dc"/>"##
            ));
            // The label runs towards the middle, so that a narrow chart does not cut it off.
            let (edge, anchor) = if left < 50.0 { (left, "start") } else { (x(*to), "end") };
            parts.push(text(edge, TOP - 4.0, anchor, "#a3341b", label));
        }
        for (value, label) in up.ticks() {
            let level = y(value);
            parts.push(format!(
                r##"<line x1="{LEFT}%" x2="{RIGHT}%" y1="{level}" y2="{level}" stroke="#ddd"/>"##
            ));
            parts.push(text(LEFT - 1.5, level + 4.0, "end", "#444", &label));
        }
        parts.extend(
            across.ticks().map(|(value, label)| text(x(value), BOTTOM + 18.0, "middle", "#444", &label)),
        );
        parts.push(text(LEFT.midpoint(RIGHT), HEIGHT - 8.0, "middle", "#111", x_title));
        parts.push(text(0.0, 16.0, "start", "#111", y_title));
        for (((name, points), (colour, dashes, sample)), key_at) in
            self.lines.iter().zip(STROKES).zip([RIGHT - 18.0, RIGHT])
        {
            let placed: Vec<_> = points.iter().map(|(across, up)| (x(*across), y(*up))).collect();
            let stroke = format!(r#"stroke="{colour}" stroke-dasharray="{dashes}""#);
            parts.push(polyline(&placed, &stroke));
            let dot =
                |(x, y): &(f64, f64)| format!(r#"<circle cx="{x}%" cy="{y}" r="3.5" fill="{colour}"/>"#);
            parts.extend(placed.iter().filter(|_| placed.len() <= MAX_DOTS).map(dot));
            if !name.is_empty() {
                parts.push(text(key_at, 16.0, "end", colour, &format!("{sample} {name}")));
            }
        }
        parts.join("\n") + "\n</svg>"
    }
}

/// A polyline takes no percentages, so it is drawn in a frame that is 100 wide and is stretched to fit.
fn polyline(points: &[(f64, f64)], stroke: &str) -> String {
    let path = points.iter().map(|(x, y)| format!("{x},{y}")).collect::<Vec<_>>().join(" ");
    format!(
        r#"<svg viewBox="0 0 100 {HEIGHT}" preserveAspectRatio="none"><polyline points="{path}" fill="none" {stroke} stroke-width="2" vector-effect="non-scaling-stroke"/></svg>"#
    )
}

fn text(x: f64, y: f64, anchor: &str, colour: &str, content: &str) -> String {
    format!(r#"<text x="{x}%" y="{y}" text-anchor="{anchor}" fill="{colour}">{}</text>"#, escape(content))
}
