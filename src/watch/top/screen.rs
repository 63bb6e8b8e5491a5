//! Draws `top`.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Row, Table};
use shiftplane_control::watch::{FlowRow, Order, PortRow, Recent};

use super::cells::{self, NAMES, PORT_HEADINGS};
use super::session::View;

/// Wide enough that columns keep still as figures change.
const FIGURE_WIDTH: usize = 6;
const BAR_WIDTH: usize = 10;
/// A screen this wide has room for bars.
const WIDE: u16 = 112;

/// The title, the ports, the flows and the keys.
fn areas(screen: Rect, ports: usize) -> [Rect; 4] {
    let ports = (ports as u16 + 2).min(screen.height / 2);
    let heights = [2, ports].map(Constraint::Length);
    let rest = [Constraint::Fill(1), Constraint::Length(1)];
    Layout::vertical(heights.into_iter().chain(rest)).areas(screen)
}

/// How many flows fit on the screen.
pub fn flow_rows(screen: Rect, ports: usize) -> u32 {
    areas(screen, ports)[2]
        .height
        .saturating_sub(1)
        .max(1)
        .into()
}

pub fn draw(frame: &mut Frame, view: &View) {
    let [title, ports, flows, keys] = areas(frame.area(), view.top.ports.len());
    let vitals = match &view.failure {
        Some(failure) => failure.to_string().red().bold(),
        None => cells::vitals(&view.top, view.query.offset.unwrap_or(0)).into(),
    };
    frame.render_widget(Line::from_iter(["shiftplane  ".bold(), vitals]), title);

    let is_wide = frame.area().width >= WIDE;
    let rows = view.top.ports.iter().map(|row| port(row, is_wide));
    frame.render_widget(table(&PORT_HEADINGS, "", rows.collect(), ports), ports);
    let rows = view.top.flows.iter().map(|row| flow(row, is_wide));
    let sorted_by = heading_of(view.query.sort.unwrap_or_default());
    frame.render_widget(
        table(
            cells::flow_headings(&view.top),
            sorted_by,
            rows.collect(),
            flows,
        ),
        flows,
    );
    frame.render_widget(help(view), keys);
}

type Cells = (Vec<String>, Style);

fn port(row: &PortRow, is_wide: bool) -> Cells {
    let mut cells = cells::port(row);
    if is_wide {
        let sending = row.recent.map(|recent| recent.tx_bps);
        add_bar(&mut cells[4], sending, row.port.rate_bps);
    }
    let is_up = cells.last().is_some_and(|link| link == "up");
    (
        cells,
        if is_up {
            tone(row.recent)
        } else {
            Color::Red.into()
        },
    )
}

fn flow(row: &FlowRow, is_wide: bool) -> Cells {
    let mut cells = cells::flow(row);
    if is_wide {
        let sending = row.recent.map(|recent| recent.tx_bps);
        add_bar(&mut cells[4], sending, row.flow.rate_bps);
        if let Some(bound) = row.flow.delay_bound_ns {
            let p99 = row.recent.and_then(|recent| recent.delay_p99_ns);
            add_bar(&mut cells[7], p99, bound);
        }
    }
    (cells, tone(row.recent))
}

fn tone(recent: Option<Recent>) -> Style {
    match recent.unwrap_or_default() {
        recent if recent.late_per_s > 0.0 => Color::Red.into(),
        recent if recent.late_stalled_per_s + recent.late_overloaded_per_s > 0.0 => {
            Color::Yellow.into()
        }
        _ => Style::new(),
    }
}

fn add_bar(cell: &mut String, value: Option<u64>, whole: u64) {
    let part = (value.unwrap_or(0) as f64 / whole as f64).min(1.0);
    let filled = (part * BAR_WIDTH as f64).round() as usize;
    let bar = "■".repeat(filled) + &"·".repeat(BAR_WIDTH - filled);
    *cell = format!("{bar} {cell:>FIGURE_WIDTH$}");
}

fn table(headings: &[&str], sorted_by: &str, rows: Vec<Cells>, area: Rect) -> Table<'static> {
    let widest = |column: usize| {
        let cells = rows.iter().map(|(cells, _)| &*cells[column]);
        let widths = cells
            .chain([headings[column]])
            .map(|text| Span::raw(text).width());
        widths.max().unwrap_or(0) as u16
    };
    let mut widths = Vec::from_iter((0..headings.len()).map(widest));
    let figures: u16 = widths[NAMES..].iter().map(|width| width + 1).sum();
    // Names give way to figures on a narrow screen, and figures spread out on a wide one.
    let for_names = area.width.saturating_sub(figures + 1);
    widths[1] = widths[1].min(for_names / 2);
    widths[0] = widths[0].min(for_names - widths[1]);
    let spare = (for_names - widths[0] - widths[1]) / headings.len() as u16;
    for width in &mut widths[NAMES..] {
        *width = (*width).max(FIGURE_WIDTH as u16).min(*width + spare);
    }
    let spacing = 1 + spare.saturating_sub(1).min(2);

    let aligned = |(column, text): (usize, Span<'static>)| match column {
        ..NAMES => Line::from(text),
        _ => Line::from(text).right_aligned(),
    };
    let heading = |&text: &&str| match text == sorted_by {
        true => text.to_owned().cyan().bold(),
        false => text.to_owned().into(),
    };
    let header = Row::new(headings.iter().map(heading).enumerate().map(aligned));
    let row = |(cells, style): Cells| {
        Row::new(cells.into_iter().map(Span::raw).enumerate().map(aligned)).style(style)
    };
    (Table::new(rows.into_iter().map(row), widths))
        .header(header.reversed())
        .column_spacing(spacing)
}

fn heading_of(order: Order) -> &'static str {
    match order {
        Order::Name => "FLOW",
        Order::Rate => "SENDING",
        Order::Use => "USE",
        Order::Delay => "MAX",
        Order::Drops => "DROPS/S",
        Order::Late => "LATE",
    }
}

fn help(view: &View) -> Line<'static> {
    let search = view.query.search.as_deref().unwrap_or("");
    if view.is_typing {
        return format!("search: {search}_   (Enter keeps it, Esc clears it)").into();
    }
    let port = view.query.port.as_deref().unwrap_or("all");
    let keys = [
        ("q", "quit".into()),
        (
            "s",
            format!("sort: {}", view.query.sort.unwrap_or_default()),
        ),
        ("p", format!("port: {port}")),
        ("/", format!("search: {search}")),
        ("↑↓ PgUp PgDn", "scroll".into()),
    ];
    let spans = |(key, what): (&'static str, String)| [key.bold(), format!(" {what}   ").dim()];
    Line::from_iter(keys.into_iter().flat_map(spans))
}
