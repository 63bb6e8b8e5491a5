//! A port's `device` string: a name, then `key=value` pairs, separated by commas.

/// The drivers that need something of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    Pci,
    AfPacket,
    AfXdp,
    Bond,
    Memif,
    Null,
    Pcap,
    Tap,
    Other,
}

/// DPDK device arguments.
#[derive(Clone, Debug)]
pub struct Devargs {
    name: String,
    options: Vec<String>,
    driver: Driver,
}

impl Devargs {
    pub fn parse(text: &str) -> Self {
        let mut parts = text.split(',').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let (name, driver) = match pci_address(name) {
            Some(address) => (address, Driver::Pci),
            None => (name.to_owned(), virtual_driver(name)),
        };
        let options = parts.filter(|part| !part.is_empty()).map(String::from);
        Self {
            name,
            options: options.collect(),
            driver,
        }
    }

    /// For a PCI device, its address as sysfs spells it.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn driver(&self) -> Driver {
        self.driver
    }

    /// The first value given for `key`.
    pub fn value(&self, key: &str) -> Option<&str> {
        self.values(key).next()
    }

    pub(crate) fn values(&self, key: &str) -> impl Iterator<Item = &str> {
        let values = self.options.iter();
        values.filter_map(move |option| option.strip_prefix(key)?.strip_prefix('='))
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &str> {
        let options = self.options.iter();
        options.map(|option| option.split_once('=').map_or(&**option, |(key, _)| key))
    }

    /// Why no port can have this device, and what to do instead.
    pub(crate) fn refusal(&self) -> Option<(&'static str, &'static str)> {
        (self.driver == Driver::Bond).then_some((
            "DPDK's bonds (net_bonding) are not supported, since no bound holds on a port that \
             is several wires",
            "give each member a port of its own, or put an af_packet port on a kernel bond",
        ))
    }

    pub(crate) fn with(mut self, key: &str, value: impl std::fmt::Display) -> Self {
        self.options.push(format!("{key}={value}"));
        self
    }

    /// Whether something other than the driver's own code reaches into packet buffers.
    pub(crate) fn uses_dma(&self) -> bool {
        match self.driver {
            Driver::Pci | Driver::AfXdp => true,
            Driver::Memif => self.value("zero-copy") == Some("yes"),
            _ => false,
        }
    }
}

impl std::fmt::Display for Devargs {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(&self.name)?;
        let mut options = self.options.iter();
        options.try_for_each(|option| write!(out, ",{option}"))
    }
}

fn virtual_driver(name: &str) -> Driver {
    let name = name.strip_prefix("net_").or(name.strip_prefix("eth_"));
    let known = [
        ("af_packet", Driver::AfPacket),
        ("af_xdp", Driver::AfXdp),
        ("bond", Driver::Bond),
        ("memif", Driver::Memif),
        ("null", Driver::Null),
        ("pcap", Driver::Pcap),
        ("tap", Driver::Tap),
    ];
    let mut known = known.into_iter();
    name.and_then(|name| known.find(|(prefix, _)| name.starts_with(prefix)))
        .map_or(Driver::Other, |(_, driver)| driver)
}

/// Accepts what `lspci` prints, with or without the domain.
fn pci_address(name: &str) -> Option<String> {
    let hex = |digits| u32::from_str_radix(digits, 16).ok();
    let (slot, function) = name.split_once('.')?;
    let (domain, bus, device) = match *Vec::from_iter(slot.split(':')) {
        [bus, device] => ("0", bus, device),
        [domain, bus, device] => (domain, bus, device),
        _ => return None,
    };
    let (domain, bus, device, function) = (hex(domain)?, hex(bus)?, hex(device)?, hex(function)?);
    Some(format!("{domain:04x}:{bus:02x}:{device:02x}.{function:x}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pci_addresses_take_one_form() {
        for text in ["0000:3b:00.1,rxq=2", "3B:00.1, rxq=2", " 0:3b:0.1,rxq=2,"] {
            let devargs = Devargs::parse(text);
            assert_eq!(devargs.driver(), Driver::Pci);
            assert_eq!(devargs.to_string(), "0000:3b:00.1,rxq=2");
        }
    }

    #[test]
    fn a_key_matches_whole() {
        let devargs = Devargs::parse("eth_pcap3,rx_iface_in=a,rx_iface=b:0.1,rx_iface=c");
        assert_eq!(devargs.driver(), Driver::Pcap);
        assert_eq!(Vec::from_iter(devargs.values("rx_iface")), ["b:0.1", "c"]);
    }
}
