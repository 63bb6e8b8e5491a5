//! Which VLANs a port carries, and the tags that its frames wear.

use crate::Frame;

/// Only this tag is the bridge's. A frame with any other outer tag counts as untagged.
const CUSTOMER_TAG: [u8; 2] = [0x81, 0x00];
const ADDRESSES: usize = 12;
const TAG: usize = 4;
const ID_MASK: u16 = 0x0fff;

/// A bridge port's VLANs. Ids run from 1 to 4094.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vlans {
    untagged: Option<u16>,
    tagged: [u64; 64],
}

impl Vlans {
    /// An access port has only `untagged`. A trunk has `tagged`, and may have a native VLAN too.
    pub fn new(untagged: Option<u16>, tagged: impl IntoIterator<Item = u16>) -> Self {
        let mut vlans = Self {
            untagged,
            tagged: [0; 64],
        };
        for id in tagged.into_iter().filter(|id| (1..ID_MASK).contains(id)) {
            vlans.tagged[usize::from(id / 64)] |= 1 << (id % 64);
        }
        vlans
    }

    #[inline]
    pub fn carries(&self, id: u16) -> bool {
        self.untagged == Some(id)
            || self.tagged[usize::from(id & ID_MASK) / 64] >> (id % 64) & 1 == 1
    }

    /// The VLAN of a frame received with this tag, if the port carries it.
    #[inline]
    pub(super) fn admit(&self, tag: Option<u16>) -> Option<u16> {
        match tag.map(|tag| tag & ID_MASK) {
            None | Some(0) => self.untagged,
            Some(id) => self.carries(id).then_some(id),
        }
    }

    /// Adds, removes or corrects the tag of a frame that is to leave by this port. False if the
    /// buffer does not allow it.
    #[inline]
    pub(super) fn dress(&self, frame: &mut impl Frame, tag: Option<u16>, id: u16) -> bool {
        match (tag, self.untagged == Some(id)) {
            (None, true) => true,
            (Some(tag), false) if tag & ID_MASK == id => true,
            (Some(tag), false) => write_tag(frame, tag | id),
            (None, false) => {
                frame.prepend(TAG) && move_addresses(frame, TAG, 0) && write_tag(frame, id)
            }
            (Some(tag), true) if must_outlast_classifier(frame.headers(), tag) => {
                write_tag(frame, tag & !ID_MASK)
            }
            (Some(_), true) => remove_tag(frame),
        }
    }
}

/// Every VLAN tagged, and VLAN 1 untagged.
impl Default for Vlans {
    fn default() -> Self {
        Self::new(Some(1), 1..ID_MASK)
    }
}

/// The frame's tag, if it has one. The outer `None` is for a frame too short to bridge.
#[inline]
pub fn tag_of(frame: &[u8]) -> Option<Option<u16>> {
    let (tag_type, rest) = frame.get(ADDRESSES..)?.split_first_chunk()?;
    if *tag_type != CUSTOMER_TAG {
        return Some(None);
    }
    let [high, low, _, _] = *rest.first_chunk()?;
    Some(Some(u16::from_be_bytes([high, low])))
}

/// Whether a frame that will leave untagged first goes to its egress port with a priority tag, so
/// that flows can match its priority.
#[inline]
fn must_outlast_classifier(frame: &[u8], tag: u16) -> bool {
    match frame.get(TAG..).and_then(tag_of).flatten() {
        // Flows match the inner tag, unless the port would take that for the one to remove.
        Some(inner) => inner & ID_MASK == 0,
        None => tag >> 13 != 0 || tag & ID_MASK == 0,
    }
}

/// The last step for a bridged frame, once it has been classified.
#[inline]
pub fn remove_priority_tag(frame: &mut impl Frame) {
    if matches!(tag_of(frame.headers()), Some(Some(tag)) if tag & ID_MASK == 0) {
        // Cannot fail: the bridge has written to these bytes.
        remove_tag(frame);
    }
}

fn remove_tag(frame: &mut impl Frame) -> bool {
    move_addresses(frame, 0, TAG) && frame.trim_front(TAG)
}

fn move_addresses(frame: &mut impl Frame, from: usize, to: usize) -> bool {
    let header = frame.headers_mut().first_chunk_mut::<{ ADDRESSES + TAG }>();
    header
        .map(|header| header.copy_within(from..from + ADDRESSES, to))
        .is_some()
}

fn write_tag(frame: &mut impl Frame, tag: u16) -> bool {
    let ([a, b], [c, d]) = (CUSTOMER_TAG, tag.to_be_bytes());
    let place = frame.headers_mut().get_mut(ADDRESSES..ADDRESSES + TAG);
    place
        .map(|place| place.copy_from_slice(&[a, b, c, d]))
        .is_some()
}
