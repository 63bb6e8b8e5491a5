//! The report as one page, which loads nothing and runs no script.

use std::cmp::Reverse;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use plotters::style::RGBColor;

use super::Report;
use super::plots::{self, COLOURS};

/// The JSON has every flow.
const MOST_ROWS: usize = 2_000;

impl Report {
    pub fn html(&self, title: &str) -> String {
        let places = self.plotted();
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                    title { (title) }
                    style { (PreEscaped(include_str!("page.css"))) }
                }
                body {
                    h1 { (title) }
                    p { "Simulated by Shiftplane on an ideal wire. Rates count each port's overhead." }
                    @for warning in self.warnings() { p.warning { (warning) } }
                    @if !places.is_empty() {
                        (self.delay_section(&places))
                        (self.time_section(&places))
                    }
                    (self.table_section())
                }
            }
        };
        page.into_string()
    }

    /// The flows with a bound come first, since the promise is about them, and then the busiest.
    fn plotted(&self) -> Vec<usize> {
        let flows = &self.runs[0].flows;
        let under_any = |place: usize| self.runs.iter().map(move |run| &run.flows[place]);
        let delivers = |&place: &usize| under_any(place).any(|flow| !flow.timeline.is_empty());
        let mut places: Vec<_> = (0..flows.len()).filter(delivers).collect();
        places.sort_by_cached_key(|&place| {
            let bounded = under_any(place).any(|flow| flow.delay_bound_ns.is_some());
            Reverse((bounded, flows[place].offered_bps))
        });
        places.truncate(COLOURS.len());
        places.sort_unstable();
        places
    }

    fn delay_section(&self, places: &[usize]) -> Markup {
        let all = self.runs[0].flows.len();
        html! {
            h2 { "Delay of each flow" }
            p {
                "The line runs from the least delay to the most, and the bar from the median (the dot) "
                "to the 99th percentile. The red mark is the bound, for a flow that keeps to its burst."
                @if places.len() < all { " " (places.len()) " of " (all) " flows are plotted." }
            }
            .plots {
                @for (&place, colour) in places.iter().zip(COLOURS) {
                    figure {
                        h3 { (self.label(place)) }
                        (PreEscaped(plots::delay_ranges(self, place, colour)))
                    }
                }
            }
        }
    }

    fn time_section(&self, places: &[usize]) -> Markup {
        html! {
            section {
                h2 { "Over time" }
                .legend {
                    @for (&place, RGBColor(red, green, blue)) in places.iter().zip(COLOURS) {
                        span { i style={ "background: rgb(" (red) "," (green) "," (blue) ")" } {} (self.label(place)) }
                    }
                }
                @for run in &self.runs {
                    h3 { (run.summary()) }
                    .plots {
                        figure { figcaption { "Delivered rate" } (PreEscaped(plots::rates(self, run, places))) }
                        figure { figcaption { "Longest delay" } (PreEscaped(plots::delays(self, run, places))) }
                    }
                }
            }
        }
    }

    fn table_section(&self) -> Markup {
        let (headings, rows) = self.table();
        let all = self.runs.len() * self.runs[0].flows.len();
        html! {
            h2 { "Figures" }
            @if all > MOST_ROWS { p { "The first " (MOST_ROWS) " of " (all) " rows; --json gives them all." } }
            .scroll {
                table.compares[self.compares()] {
                    thead { tr { @for heading in headings { th { (heading) } } } }
                    tbody {
                        @for (index, row) in rows.take(MOST_ROWS).enumerate() {
                            tr.first[index % self.runs.len() == 0] { @for cell in row { td { (cell) } } }
                        }
                    }
                }
            }
        }
    }
}
