//! Liebeherr's two transmission orders.

use shiftplane_sched::Discipline::{Psrg, VirtualClock};
use shiftplane_sim::Plan;

use crate::rig::{MILLISECOND, Page, cell_port, flow_order, run};

pub fn reproduce(page: &mut Page) {
    page.text(
        "## Virtual Clock and PSRG

Three flows each hold a third of a port that sends a packet a millisecond. Flow 1 sends eight packets at
once. Flows 2 and 3 send four each at 5 ms. These are the flows served, in order.",
    );
    let printed = [
        (VirtualClock, "1 1 1 1 1 2 3 2 3 2 3 2 3 1 1 1"),
        (Psrg, "1 1 1 1 1 2 3 1 2 3 1 2 3 1 2 3"),
    ];
    let rows = printed.map(|(discipline, lecture)| {
        let bursts = [
            (0, 1, 8),
            (5 * MILLISECOND - 1_000, 2, 4),
            (5 * MILLISECOND - 1_000, 3, 4),
        ];
        let cells = bursts
            .into_iter()
            .flat_map(|(at, flow, count)| std::iter::repeat_n((at, flow), count));
        let ours = flow_order(&run(
            Plan::of_port(cell_port(discipline, 3_000_000, 375, &[1_000_000; 3])),
            cells,
        ));
        assert_eq!(ours, lecture);
        format!("`{discipline}` | {lecture} | {ours}")
    });
    page.table("Discipline | Lecture | Ours", rows);
    page.text(
        "They agree. Under PSRG all three flows tie at 5 ms, and the lecture serves the newcomers first, so our
run has them arrive a microsecond early.",
    );
}
