//! The guarantee, judged from outside the whole switch on a simulated clock.

mod cases;
mod judge;
mod lab;
mod random;
mod switch;
mod traffic;
