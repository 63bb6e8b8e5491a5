use std::fmt::Display;

use crate::PortPlan;

/// Why the dataplane did not start.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }

    pub(crate) fn on_port(port: &PortPlan, cause: impl Display) -> Self {
        let (name, device) = (&port.name, &port.device);
        Self(format!("port {name:?} (device {device:?}): {cause}"))
    }
}
