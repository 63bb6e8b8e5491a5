//! Pan and Yang's tables and credit bounds.
//!
//! Credits are counted here in whole millionths of a cell, from the order of service alone.

use shiftplane_sched::Discipline::{self, Fmcf, Mcf};
use shiftplane_sched::{Bytes, FlowId, Link, Packet, PacketId, Rate, Time};

use crate::rig::Page;

const WHOLE: i64 = 1_000_000;
const CELL: Bytes = Bytes(125);

/// So many flows with such a share, in millionths.
type Groups = &'static [(usize, i64)];

/// Each row's flows, its cycle in slots, and its printed result.
const TABLE_3: [(Groups, i64, &str); 12] = [
    (&[(10, 100_000)], 10, "0.9"),
    (&[(1, 910_000), (9, 10_000)], 100, "0.9"),
    (
        &[(1, 210_000), (1, 310_000), (1, 410_000), (7, 10_000)],
        100,
        "1.12",
    ),
    (&[(2, 460_000), (8, 10_000)], 100, "1.18"),
    (&[(3, 310_000), (7, 10_000)], 100, "1.32"),
    (&[(10, 91_000), (90, 1_000)], 1_000, "1.629"),
    (&[(20, 46_000), (80, 1_000)], 1_000, "1.628"),
    (&[(10, 90_100), (990, 100)], 10_000, "1.728"),
    (&[(30, 30_100), (970, 100)], 10_000, "1.826"),
    (&[(100, 9_010), (9_900, 10)], 100_000, "1.879"),
    (&[(200, 4_510), (9_800, 10)], 100_000, "1.879"),
    (&[(1_000, 901), (99_000, 1)], 1_000_000, "1.889"),
];

const JITTER: &str = "\
### Delay and jitter (Theorems 8 and 9)

A cell that joins its queue in place k leaves after k/c slots, give or take `(UB − LB)/c`, where c is its flow's
share of the port, and UB and LB are the bounds on credit. The theorems leave a constant open, so the property
tests in `dataplane/sim/tests/properties/jitter.rs` take the sum on which the proofs end:
`UB − LB = 1 + (1+g)·(1 + 1/2 + … + 1/(N−1))`.

| Traffic on a fully booked port | No later than the bound | No earlier |
|---|---|---|
| Every flow stays backlogged, under MCF or FMCF | Holds | Holds |
| Flows fall idle, under MCF or FMCF | Holds | **Fails** |
| Every flow stays backlogged, under DRR or FIFO | Fails | Fails |

The lower bound needs a condition that the theorems do not state: c must be the share that the flow is really
given, and stay the same while the cell waits. A flow that is given spare capacity leaves sooner than its
reserved share implies.";

pub fn reproduce(page: &mut Page) {
    page.text("## MCF and FMCF");
    table_2(page);
    let exact = table_3(page);
    credit_bounds(page, &exact);
    page.text(JITTER);
}

fn shares(groups: Groups) -> Vec<i64> {
    groups
        .iter()
        .flat_map(|&(count, share)| std::iter::repeat_n(share, count))
        .collect()
}

fn cells(millionths: i64) -> f64 {
    millionths as f64 / WHOLE as f64
}

/// The flow served in each slot, with every flow always backlogged.
fn order(discipline: Discipline, granularity: f64, shares: &[i64], slots: i64) -> Vec<usize> {
    let mut link = Link::new(Rate(1_000 * WHOLE as u64), CELL, shares.len() as u32);
    (link.min_charge, link.granularity) = (CELL, granularity);
    let mut scheduler = discipline.scheduler(&link);
    let (scheduler, cell) = (
        scheduler.as_dyn(),
        Packet {
            id: PacketId(0),
            len: CELL,
        },
    );
    for (flow, &share) in (0..).map(FlowId).zip(shares) {
        scheduler.admit(flow, Rate(1_000 * share as u64));
        scheduler.arrive(flow, cell, true, Time::ZERO);
    }
    let serve = |slot| {
        let now = Time(link.frame_time().0 * slot as u128);
        let flow = scheduler.pick(now).unwrap();
        scheduler.depart(flow, cell, Some(cell), now);
        flow.index()
    };
    (0..slots).map(serve).collect()
}

/// The least and the most accumulated credit of any flow. Each comes next to a slot of its own.
fn credit_range(
    discipline: Discipline,
    granularity: f64,
    shares: &[i64],
    slots: i64,
) -> (f64, f64) {
    let (mut served, mut least, mut most) = (vec![0; shares.len()], 0, 0);
    for (slot, flow) in (0..).zip(order(discipline, granularity, shares, slots)) {
        let before = shares[flow] * slot - served[flow] * WHOLE;
        (least, most) = (least.min(before + shares[flow] - WHOLE), most.max(before));
        served[flow] += 1;
    }
    let at_end = shares
        .iter()
        .zip(served)
        .map(|(share, served)| share * slots - served * WHOLE);
    (cells(least), cells(at_end.fold(most, i64::max)))
}

fn table_2(page: &mut Page) {
    page.text("### Table 2\n\nThree flows hold 0.1, 0.3 and 0.6 of the port. The credits are those available in each slot.");
    let printed = [
        ("0.1, 0.3, 0.6", 3),
        ("0.2, 0.6, 0.2", 2),
        ("0.3, -0.1, 0.8", 3),
        ("0.4, 0.2, 0.4", 1),
        ("-0.5, 0.5, 1.0", 3),
        ("-0.4, 0.8, 0.6", 2),
        ("-0.3, 0.1, 1.2", 3),
        ("-0.2, 0.4, 0.8", 3),
        ("-0.1, 0.7, 0.4", 2),
        ("0.0, 0.0, 1.0", 3),
        ("0.1, 0.3, 0.6", 3),
    ];
    let (shares, mut credits) = ([100_000, 300_000, 600_000], [0; 3]);
    let slots = order(Mcf, 0.1, &shares, 11)
        .into_iter()
        .zip(printed)
        .enumerate();
    let rows = slots.map(|(slot, (flow, paper))| {
        credits = [0, 1, 2].map(|each| credits[each] + shares[each]);
        let ours = credits
            .map(|credit| format!("{:.1}", cells(credit)))
            .join(", ");
        credits[flow] -= WHOLE;
        assert_eq!((&*ours, flow + 1), paper);
        format!("{slot} | {} | {} | {ours} | {}", paper.0, paper.1, flow + 1)
    });
    page.table(
        "Slot | Paper's credits | Paper serves | Our credits | We serve",
        rows,
    );
    page.text("They agree. The prose above the paper's table gives the second flow 0.2, where the table uses 0.3.");
}

/// Returns each row's credit range.
fn table_3(page: &mut Page) -> Vec<(f64, f64)> {
    page.text(
        "### Table 3

The most credit that any flow accumulates over a cycle, in cells. The paper does not say who wins a
tie. We give it to the first flow, so listing the flows backwards shows the other choice.",
    );
    let (mut ranges, mut reversed) = (Vec::new(), Vec::new());
    let rows = (1..).zip(TABLE_3).map(|(row, (groups, cycle, paper))| {
        let mut shares = shares(groups);
        let forwards = credit_range(Mcf, 0.1, &shares, cycle);
        shares.reverse();
        let backwards = credit_range(Mcf, 0.1, &shares, cycle);
        ranges.push(forwards);
        reversed.push(backwards.1);
        let flows: Vec<_> = groups
            .iter()
            .map(|&(count, share)| format!("{count} × {}", cells(share)))
            .collect();
        format!(
            "{row} | {} | {paper} | {} | {}",
            flows.join(", "),
            forwards.1,
            backwards.1
        )
    });
    page.table(
        "Row | Flows × share | Paper | Ours, ties to the first | Ours, ties to the last",
        rows,
    );
    let agrees = |row: usize, ours: f64| format!("{ours:.4}").starts_with(TABLE_3[row - 1].2);
    assert!(
        [1, 2, 4, 6, 7, 9, 12]
            .iter()
            .all(|&row| agrees(row, ranges[row - 1].1))
    );
    assert!([3, 5].iter().all(|&row| agrees(row, reversed[row - 1])));
    page.text(
        "- Rows 1, 2, 4, 6, 7, 9 and 12 agree with ties to the first flow, and rows 3 and 5 with ties to the last.
- Row 8's 1.728 is our 1.782 with two digits swapped, so it is probably a misprint.
- Row 10's 1.879 lies between our two results, and row 11's is just above both. Arithmetic in floating
  point would break ties in neither order, which may account for both; we cannot confirm it.
- Row 11 starts its second group at flow 151 in the paper. The shares sum to 1 only if that is 201.",
    );
    ranges
}

fn credit_bounds(page: &mut Page, exact: &[(f64, f64)]) {
    page.text(
        "### The credit bounds (Theorems 2, 3, 5 and 6)

The theorems keep every flow's credit at or above `1/N − g − 1`, and below `(1+g)·ln N` plus a constant;
g is 0 for MCF. These are the least and the most that we saw on Table 3's rows.",
    );
    let rows = [2, 5, 8, 10, 11].into_iter().flat_map(|row| {
        let (shares, cycle) = (shares(TABLE_3[row].0), TABLE_3[row].1);
        let flows = shares.len() as f64;
        [0.0, 0.1, 1.0].map(|g| {
            let (least, most) = if g == 0.0 {
                exact[row]
            } else {
                credit_range(Fmcf, g, &shares, cycle)
            };
            let (floor, ceiling) = (1.0 / flows - g - 1.0, (1.0 + g) * flows.ln());
            assert!(least >= floor - 1e-9 && most < ceiling && (g > 0.0 || most < 2.0));
            format!(
                "{} | {flows} | {g} | {floor:.3} | {least:.3} | {most:.3} | {ceiling:.2}",
                row + 1
            )
        })
    });
    page.table(
        "Row | N | g | Lower bound | Our least | Our most | (1+g)·ln N",
        rows,
    );
    page.text(
        "Both bounds hold, even with no constant. MCF stays below 2, as the paper observes. Our FMCF sorts
flows into holes by rate class, so that no step visits every flow. It keeps the paper's rule, a flow
within g of the most credit, and may choose a different one.",
    );
}
