//! Every discipline against slow models of the papers, and path bounds against the simulator.

mod admission;
mod as_live;
mod case;
mod churn;
mod deadlines;
mod head_wait;
mod jitter;
mod orders;
mod paths;
mod spare;
