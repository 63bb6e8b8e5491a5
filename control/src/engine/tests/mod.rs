//! The control thread's logic over real egress ports, on a simulated clock.

mod admission;
mod churn;
mod draining;
mod links;
mod model;
mod overload;
mod promise;
mod rig;
mod warnings;
mod world;
