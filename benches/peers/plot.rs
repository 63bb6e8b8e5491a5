//! The results as a picture.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

use crate::{Row, SUBJECTS};

const COLOURS: [RGBColor; 3] = [
    RGBColor(120, 120, 120),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
];

/// One panel for each case, as SVG.
pub fn draw(rows: &[Row], path: &Path) -> Result<()> {
    let cases = Vec::from_iter(rows.chunk_by(|a, b| a.case == b.case));
    let page = SVGBackend::new(path, (880, 300 * cases.len().div_ceil(2) as u32));
    let page = page.into_drawing_area();
    page.fill(&WHITE)?;
    let panels = page.split_evenly((cases.len().div_ceil(2), 2));
    for (panel, rows) in panels.iter().zip(cases) {
        let slowest = rows.iter().map(|row| row.ns_per_packet).fold(1.0, f64::max);
        let mut chart = ChartBuilder::on(panel)
            .caption(&rows[0].case, ("sans-serif", 18))
            .margin(12)
            .x_label_area_size(36)
            .y_label_area_size(48)
            .build_cartesian_2d((8.0..2e6).log_scale(), 0.0..slowest * 1.1)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .x_label_formatter(&|flows| format!("{flows:.0}"))
            .y_label_formatter(&|time| format!("{time:.0}"))
            .x_desc("flows")
            .y_desc("ns a packet")
            .draw()?;
        for (subject, colour) in SUBJECTS.into_iter().zip(COLOURS) {
            let own = rows.iter().filter(|row| row.subject == subject);
            let points = own.map(|row| (f64::from(row.flows), row.ns_per_packet));
            let style = colour.filled().stroke_width(2);
            chart
                .draw_series(LineSeries::new(points, style).point_size(3))?
                .label(subject)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 16, y)], style));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperLeft)
            .background_style(WHITE)
            .draw()?;
    }
    Ok(page.present()?)
}
