//! The frames or fragments that each hop of a path sees, and what it charges for them.

use shiftplane_sched::Bytes;

use super::{PathFault, Stage};

#[derive(Clone, Copy)]
pub struct Units {
    pub shortest: Bytes,
    pub longest: Bytes,
    /// The most that a packet is charged here, over what the first port charges.
    pub inflation: f64,
}

impl Units {
    pub fn along(stages: &[Stage], frames: (Bytes, Bytes)) -> Result<Vec<Self>, PathFault> {
        let longest = longest_along(stages, frames.1)?;
        let worst = |charge: &dyn Fn(Bytes) -> u64| {
            let ratio = |len| charge(len) as f64 / f64::from(stages[0].port.charge(len).0.max(1));
            (frames.0.0..=frames.1.0)
                .map(Bytes)
                .map(ratio)
                .fold(0.0, f64::max)
        };
        let mut all = Vec::new();
        while let Some(stage) = stages.get(all.len()) {
            let first = all.len();
            if longest[first] == frames.1 {
                let inflation = worst(&|len| stage.port.charge(len).0.into());
                all.push(Self {
                    shortest: frames.0,
                    longest: frames.1,
                    inflation,
                });
                continue;
            }
            let rest = stages[first + 1..]
                .iter()
                .take_while(|next| !next.crossing.reassemble);
            let stretch = &stages[first..=first + rest.count()];
            let inflation = worst(&|len| charge_in_fragments(len, stretch, stretch));
            let shortest = match frames {
                (least, most) if least == most => shortest_fragment(most, stretch),
                _ => Bytes(1),
            };
            let within = longest[first..first + stretch.len()].iter();
            all.extend(within.map(|&longest| Self {
                shortest,
                longest,
                inflation,
            }));
        }
        Ok(all)
    }
}

fn longest_along(stages: &[Stage], whole: Bytes) -> Result<Vec<Bytes>, PathFault> {
    let mut frame = whole;
    let each = (1..).zip(stages).map(|(hop, stage)| {
        let most = stage.port.max_frame;
        if stage.crossing.reassemble && std::mem::replace(&mut frame, whole) == whole {
            return Err(PathFault::NothingToReassemble { hop });
        }
        match stage.crossing.fragment {
            true if hop == 1 => return Err(PathFault::FragmentsAtSource),
            true => frame = frame.min(most),
            false if frame > most => return Err(PathFault::FrameTooLong { hop, frame, most }),
            false => {}
        }
        Ok(frame)
    });
    each.collect()
}

/// Cuts a frame at each of `cuts` in turn, and charges every fragment as the dearest hop of the
/// stretch would. The theorem needs one measure of a fragment that holds at all of them.
fn charge_in_fragments(len: Bytes, cuts: &[Stage], stretch: &[Stage]) -> u64 {
    let [stage, later @ ..] = cuts else {
        let charges = stretch.iter().map(|stage| stage.port.charge(len).0);
        return charges.max().unwrap_or(0).into();
    };
    let most = stage.port.max_frame.0;
    let parts = [(len.0 / most, most), (1, len.0 % most)].into_iter();
    (parts.filter(|&(count, part)| count > 0 && part > 0))
        .map(|(count, part)| u64::from(count) * charge_in_fragments(Bytes(part), later, stretch))
        .sum()
}

fn shortest_fragment(len: Bytes, cuts: &[Stage]) -> Bytes {
    let [stage, later @ ..] = cuts else {
        return len;
    };
    let most = stage.port.max_frame;
    let parts = [len.min(most), Bytes(len.0 % most.0)];
    let parts = parts
        .into_iter()
        .filter(|&part| part > Bytes::ZERO && (len > most || part == len));
    let mut parts: Vec<_> = parts.collect();
    parts.dedup();
    parts
        .into_iter()
        .map(|part| shortest_fragment(part, later))
        .min()
        .unwrap_or(len)
}
