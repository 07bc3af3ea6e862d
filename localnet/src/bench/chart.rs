//! A line chart as SVG.

use super::page::escape;

const WIDTH: f64 = 760.0;
const HEIGHT: f64 = 300.0;
/// The plot's edges.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 730.0;
const TOP: f64 = 34.0;
const BOTTOM: f64 = 252.0;
const COLOURS: [&str; 2] = ["#1f63b4", "#c4561d"];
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
        (from + (to - from) * value / (self.step * f64::from(self.steps))).round()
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
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" font-family="sans-serif" font-size="12">
<title>{y_title} against {x_title}</title><rect width="100%" height="100%" fill="#fff"/>"##
        )];
        for (from, to, label) in &self.bands {
            let (left, width, height) = (x(*from), x(*to) - x(*from), BOTTOM - TOP);
            parts.push(format!(
                r##"<rect x="{left}" y="{TOP}" width="{width}" height="{height}" fill="#fbe3dc"/>"##
            ));
            parts.push(text(left + width / 2.0, TOP - 4.0, "middle", "#a3341b", label));
        }
        for (value, label) in up.ticks() {
            parts.push(format!(r##"<path d="M{LEFT} {}H{RIGHT}" stroke="#ddd"/>"##, y(value)));
            parts.push(text(LEFT - 8.0, y(value) + 4.0, "end", "#444", &label));
        }
        parts.extend(
            across.ticks().map(|(value, label)| text(x(value), BOTTOM + 18.0, "middle", "#444", &label)),
        );
        parts.push(text(LEFT.midpoint(RIGHT), HEIGHT - 8.0, "middle", "#111", x_title));
        parts.push(text(8.0, 16.0, "start", "#111", y_title));
        for (((name, points), colour), place) in self.lines.iter().zip(COLOURS).zip([RIGHT - 50.0, RIGHT]) {
            let path: Vec<String> =
                points.iter().map(|(across, up)| format!("{},{}", x(*across), y(*up))).collect();
            let path = path.join(" ");
            parts.push(format!(
                r#"<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>"#
            ));
            let dot = |at: &(f64, f64)| {
                format!(r#"<circle cx="{}" cy="{}" r="3.5" fill="{colour}"/>"#, x(at.0), y(at.1))
            };
            parts.extend(points.iter().filter(|_| points.len() <= MAX_DOTS).map(dot));
            parts.push(text(place, 16.0, "end", colour, name));
        }
        parts.join("\n") + "\n</svg>"
    }
}

fn text(x: f64, y: f64, anchor: &str, colour: &str, content: &str) -> String {
    format!(r#"<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{}</text>"#, escape(content))
}
