//! SVG charts.

use anyhow::Result;
use plotters::prelude::*;

use crate::stats::Spread;

const ASNP: RGBColor = RGBColor(0x1F, 0x6F, 0xB4);
const BASELINE: RGBColor = RGBColor(0xA8, 0xAE, 0xB5);
const WIDTH: u32 = 820;
const FONT: &str = "sans-serif";

/// One row of a bar chart.
pub struct Bar {
    /// Its label.
    pub name: String,
    /// Whether it is drawn in colour, or in grey as a baseline.
    pub is_asnp: bool,
    /// The bar ends at the median, and a whisker spans the rest.
    pub value: Spread,
}

/// Horizontal bars from zero, whose values are divided by `scale` to give `unit`.
pub fn bars(title: &str, unit: &str, scale: f64, bars: &[Bar]) -> Result<String> {
    let mut svg = String::new();
    let root = SVGBackend::with_string(&mut svg, (WIDTH, 120 + 34 * bars.len() as u32)).into_drawing_area();
    root.fill(&WHITE)?;
    let right = 1.12 * bars.iter().map(|bar| bar.value.max / scale).fold(1e-3, f64::max);
    let mut chart = ChartBuilder::on(&root)
        .caption(title, (FONT, 20))
        .margin(16)
        .margin_left(120)
        .x_label_area_size(44)
        .build_cartesian_2d(0.0..right, -(bars.len() as f64)..0.0)?;
    chart.configure_mesh().disable_y_mesh().max_light_lines(0).label_style((FONT, 15)).x_desc(unit).draw()?;

    for (row, Bar { name, is_asnp, value }) in bars.iter().enumerate() {
        let (y, color) = (-0.5 - row as f64, if *is_asnp { ASNP } else { BASELINE });
        let [min, median, max] = [value.min, value.median, value.max].map(|value| value / scale);
        let area = chart.plotting_area();
        area.draw(&Rectangle::new([(0.0, y - 0.33), (median, y + 0.33)], color.filled()))?;
        area.draw(&PathElement::new([(min, y), (max, y)], BLACK))?;
        let ((left, middle), (end, _)) = (chart.backend_coord(&(0.0, y)), chart.backend_coord(&(max, y)));
        root.draw(&Text::new(name.as_str(), (left - 104, middle - 6), (FONT, 17)))?;
        root.draw(&Text::new(format!("{median:.2}"), (end + 8, middle - 6), (FONT, 16)))?;
    }
    root.present()?;
    drop((chart, root));
    Ok(svg)
}

/// A value over time in seconds, against a grey line at `reference`.
pub fn timeline(title: &str, unit: &str, reference: f64, points: &[(f64, f64)]) -> Result<String> {
    let mut svg = String::new();
    let root = SVGBackend::with_string(&mut svg, (WIDTH, 380)).into_drawing_area();
    root.fill(&WHITE)?;
    let end = points.last().map_or(1.0, |&(seconds, _)| seconds);
    let top = 1.1 * points.iter().map(|&(_, value)| value).fold(reference.max(1e-3), f64::max);
    let mut chart = ChartBuilder::on(&root)
        .caption(title, (FONT, 20))
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(64)
        .build_cartesian_2d(0.0..end, 0.0..top)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .label_style((FONT, 15))
        .x_desc("Seconds")
        .y_desc(unit)
        .draw()?;
    chart.draw_series(LineSeries::new([(0.0, reference), (end, reference)], BASELINE.stroke_width(2)))?;
    chart.draw_series(LineSeries::new(points.iter().copied(), ASNP.stroke_width(2)))?;
    root.present()?;
    drop((chart, root));
    Ok(svg)
}
