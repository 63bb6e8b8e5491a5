//! The page's plots, as SVG.

use plotters::coord::Shift;
use plotters::prelude::*;
use shiftplane_control::units::{show_rate, show_time};
use shiftplane_sched::{Nanos, Rate};

use super::{Report, RunReport};

const WIDTH: u32 = 560;
const FONT: (&str, u32) = ("sans-serif", 15);
const GRID: RGBColor = RGBColor(228, 231, 235);
const INK: RGBColor = RGBColor(40, 46, 54);
const BOUND: RGBColor = RGBColor(200, 30, 45);

/// Okabe and Ito's colours, which stay apart for colour-blind readers, with brown for yellow.
pub const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(120, 85, 50),
    RGBColor(0, 0, 0),
];

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// One flow's delays under each discipline: a line from least to most, a bar from the median to
/// the 99th percentile, and the bound.
pub fn delay_ranges(report: &Report, place: usize, colour: RGBColor) -> String {
    let rows: Vec<_> = report
        .runs
        .iter()
        .rev()
        .map(|run| (&run.scheduler, &run.flows[place]))
        .collect();
    let delays = rows.iter().filter_map(|(_, flow)| flow.delay_ns);
    let bounds = rows.iter().filter_map(|(_, flow)| flow.delay_bound_ns);
    let span = decades(
        delays
            .flat_map(|delay| [delay.min, delay.max])
            .chain(bounds),
    );
    svg(44 + 24 * rows.len() as u32, |area| {
        let mut chart = frame(area).build_cartesian_2d(
            span.log_scale(),
            (0..2 * rows.len() as i32)
                .with_key_points((0..rows.len() as i32).map(|row| 2 * row + 1).collect()),
        )?;
        chart
            .configure_mesh()
            .disable_y_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(GRID)
            .label_style(FONT)
            .x_label_formatter(&time_label)
            .y_label_formatter(&|&y| rows[y as usize / 2].0.clone())
            .draw()?;
        for (y, (_, flow)) in (1..).step_by(2).zip(&rows) {
            let at = |delay: u64| (delay.max(1) as f64, y);
            if let Some(delay) = flow.delay_ns {
                let line = |from, to, width| {
                    PathElement::new([at(from), at(to)], colour.stroke_width(width))
                };
                chart.draw_series([
                    line(delay.min, delay.max, 2),
                    line(delay.p50, delay.p99, 10),
                ])?;
                chart.draw_series([Circle::new(at(delay.p50), 3, INK.filled())])?;
            }
            let mark = |bound| {
                EmptyElement::at(at(bound)) + Rectangle::new([(-1, -9), (1, 9)], BOUND.filled())
            };
            chart.draw_series(flow.delay_bound_ns.map(mark))?;
        }
        Ok(())
    })
}

/// The rates of the flows at `places` over time. Every run gets the same scale.
pub fn rates(report: &Report, run: &RunReport, places: &[usize]) -> String {
    let all = report
        .runs
        .iter()
        .flat_map(|run| places.iter().flat_map(|&place| rate_points(run, place)));
    let top = all.fold(1.0, |top, (_, rate)| rate.max(top));
    svg(230, |area| {
        let mut chart = frame(area).build_cartesian_2d(0.0..longest(report), 0.0..top * 1.05)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(GRID)
            .label_style(FONT)
            .x_labels(7)
            .y_labels(6)
            .x_label_formatter(&time_label)
            .y_label_formatter(&|&rate| show_rate(Rate(rate.round() as u64)))
            .draw()?;
        for (&place, colour) in places.iter().zip(COLOURS) {
            chart.draw_series(LineSeries::new(
                rate_points(run, place),
                colour.stroke_width(2),
            ))?;
        }
        Ok(())
    })
}

/// The longest delay in each stretch of time, likewise.
pub fn delays(report: &Report, run: &RunReport, places: &[usize]) -> String {
    let all = report
        .runs
        .iter()
        .flat_map(|run| places.iter().flat_map(|&place| delay_points(run, place)));
    let span = decades(all.map(|(_, delay)| delay as u64));
    svg(230, |area| {
        let mut chart = frame(area).build_cartesian_2d(0.0..longest(report), span.log_scale())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .axis_style(GRID)
            .label_style(FONT)
            .x_labels(7)
            .x_label_formatter(&time_label)
            .y_label_formatter(&time_label)
            .draw()?;
        for (&place, colour) in places.iter().zip(COLOURS) {
            chart.draw_series(
                delay_points(run, place).map(|point| Circle::new(point, 2, colour.filled())),
            )?;
        }
        Ok(())
    })
}

/// Bins are taken in pairs, for a calmer line. The pair that the run ends in is left out.
fn rate_points(run: &RunReport, place: usize) -> impl Iterator<Item = (f64, f64)> {
    let width = 2.0 * run.bin_width.0 as f64;
    let pairs = run.flows[place]
        .timeline
        .chunks(2)
        .take((run.seconds * 1e9 / width) as usize);
    pairs.enumerate().map(move |(index, pair)| {
        let bytes: u64 = pair.iter().map(|bin| bin.bytes).sum();
        ((index as f64 + 0.5) * width, bytes as f64 * 8e9 / width)
    })
}

fn delay_points(run: &RunReport, place: usize) -> impl Iterator<Item = (f64, f64)> {
    let width = run.bin_width.0 as f64;
    let used = run.flows[place]
        .timeline
        .iter()
        .enumerate()
        .filter(|(_, bin)| bin.bytes > 0);
    used.map(move |(index, bin)| ((index as f64 + 0.5) * width, bin.max_delay.0.max(1) as f64))
}

fn longest(report: &Report) -> f64 {
    report
        .runs
        .iter()
        .map(|run| run.seconds * 1e9)
        .fold(1.0, f64::max)
}

/// Whole powers of ten around some times.
fn decades(times: impl Iterator<Item = u64>) -> std::ops::Range<f64> {
    let powers = times.map(|time| time.max(1).ilog10() as i32);
    let (least, most) = powers.fold((i32::MAX, 0), |(least, most), power| {
        (power.min(least), power.max(most))
    });
    10_f64.powi(least.min(most)) * 0.999..10_f64.powi(most + 1) * 1.001
}

fn time_label(nanos: &f64) -> String {
    match nanos.round() as u64 {
        0 => "0".into(),
        nanos => show_time(Nanos(nanos)),
    }
}

fn frame<'a, 'b, B: DrawingBackend>(area: &'a DrawingArea<B, Shift>) -> ChartBuilder<'a, 'b, B> {
    let mut builder = ChartBuilder::on(area);
    builder
        .margin_top(10)
        .margin_right(28)
        .x_label_area_size(28)
        .y_label_area_size(92);
    builder
}

fn svg(height: u32, draw: impl FnOnce(&DrawingArea<SVGBackend, Shift>) -> Drawn) -> String {
    let mut text = String::new();
    let area = SVGBackend::with_string(&mut text, (WIDTH, height)).into_drawing_area();
    draw(&area)
        .and_then(|()| area.present())
        .expect("writing to a string cannot fail");
    drop(area);
    text
}
