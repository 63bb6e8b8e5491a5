//! Reruns the papers' examples and prints docs/papers.md.
//!
//! Every figure under "ours" is computed here. Where the page draws a conclusion from them, an
//! assertion stands beside it, so the page cannot outlive its evidence.

mod credit;
mod figure_5;
mod framework;
mod lecture;
mod rig;
mod time_shift;

const INTRODUCTION: &str = "\
# The papers, reproduced

`scripts/papers` reruns every example below on Shiftplane's own schedulers and rewrites this page.
Time is simulated, so the figures are the same on any machine. No setting is fitted to a printed
result.

| Paper | Authors |
|---|---|
| Time-Shift Scheduling: Fair Scheduling of Flows in High Speed Networks | Cobb, Gouda and El-Nahas |
| Credit Based Fair Scheduling for Packet Switched Networks | Pan and Yang |
| Guaranteed Rate Scheduling (lecture notes, University of Toronto) | Liebeherr |
| Generalized Guaranteed Rate Scheduling Algorithms: A Framework | Goyal and Vin |

C is the port's rate, R a flow's, L a packet's length and Lmax the longest. GRC is a packet's
guaranteed-rate clock; [schedulers](schedulers.md) defines it.";

fn page() -> rig::Page {
    let mut page = rig::Page::default();
    page.text(INTRODUCTION);
    time_shift::reproduce(&mut page);
    credit::reproduce(&mut page);
    figure_5::reproduce(&mut page);
    lecture::reproduce(&mut page);
    framework::reproduce(&mut page);
    page
}

fn main() {
    print!("{}", page().0);
}

#[test]
fn every_conclusion_holds_and_the_page_has_every_section() {
    let headings = |page: &str| -> Vec<String> {
        page.lines()
            .filter(|line| line.starts_with('#'))
            .map(String::from)
            .collect()
    };
    assert_eq!(
        headings(&page().0),
        headings(include_str!("../../../../docs/papers.md"))
    );
}
