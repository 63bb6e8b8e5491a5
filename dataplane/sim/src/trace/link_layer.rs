//! Gives every captured packet an Ethernet header.

/// Enough for tags, tunnels and IPv6 extension headers.
const HEADER_BYTES: usize = 512;
const ETHERNET_HEADER: u32 = 14;

/// What stands before a captured packet's network header.
#[derive(Clone, Copy)]
pub enum LinkLayer {
    Ethernet,
    Cooked,
    CookedV2,
    /// This many bytes that tell nothing more than the IP header's version does.
    BeforeIp(usize),
}

impl LinkLayer {
    pub fn of(link_type: u32) -> Result<Self, String> {
        match link_type {
            1 => Ok(Self::Ethernet),
            113 => Ok(Self::Cooked),
            276 => Ok(Self::CookedV2),
            12 | 101 | 228 | 229 => Ok(Self::BeforeIp(0)),
            0 | 108 => Ok(Self::BeforeIp(4)),
            _ => Err(format!(
                "its link type is {link_type}, not Ethernet, Linux cooked, raw IP or loopback"
            )),
        }
    }

    /// Puts the frame's first bytes in `frame`, and returns its length. What the capture does not
    /// tell, such as the destination address, is zero.
    pub fn to_ethernet(self, data: &[u8], length: u32, frame: &mut Vec<u8>) -> u32 {
        let data = &data[..data.len().min(HEADER_BYTES)];
        frame.clear();
        let (skipped, source, ethertype) = match self {
            Self::Ethernet => {
                frame.extend(data);
                return length;
            }
            Self::Cooked => (16, data.get(6..12), data.get(14..16)),
            Self::CookedV2 => (20, data.get(12..18), data.get(0..2)),
            Self::BeforeIp(skipped) => match data.get(skipped).map(|byte| byte >> 4) {
                Some(4) => (skipped, None, Some(&[0x08, 0x00][..])),
                Some(6) => (skipped, None, Some(&[0x86, 0xdd][..])),
                _ => (skipped, None, None),
            },
        };
        frame.extend([0; 6]);
        frame.extend(source.unwrap_or(&[0; 6]));
        frame.extend(ethertype.unwrap_or(&[0; 2]));
        frame.extend(data.get(skipped..).unwrap_or_default());
        length
            .saturating_sub(skipped as u32)
            .saturating_add(ETHERNET_HEADER)
    }
}
