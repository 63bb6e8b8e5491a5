//! An operator's day, through the real binary on null devices.

mod commands;
mod durability;
mod examples;
mod http;
mod limits;
mod manual;
mod reload;
mod routes;
mod security;
mod site;
mod warnings;
