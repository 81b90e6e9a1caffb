//! A stored message apart from any queue's index: delayed, in a unit of work, or on its way to another queue.

use serde::{Deserialize, Serialize};

use super::{Place, Slot};
use crate::message::{DeadLetter, Membership, Reports};

/// What few messages have, and so is kept out of their slots.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Extra {
    /// The parts of a long body that come before the one in its slot.
    pub parts: Vec<Place>,
    /// With the length of the body.
    pub group: Option<(Membership, u32)>,
    pub reports: Reports,
    /// It takes the place of any in the stored descriptor.
    pub dead_letter: Option<Box<DeadLetter>>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Parcel {
    /// It gets its key when it joins a queue.
    pub slot: Slot,
    pub extra: Option<Box<Extra>>,
}

impl Parcel {
    pub fn parts(&self) -> &[Place] {
        self.extra.as_ref().map_or(&[], |extra| &extra.parts)
    }

    pub fn reports(&self) -> Reports {
        self.extra.as_ref().map(|extra| extra.reports).unwrap_or_default()
    }

    pub(super) fn places(&self) -> impl Iterator<Item = Place> {
        [self.slot.place].into_iter().chain(self.parts().iter().copied())
    }

    pub(super) fn places_mut(&mut self) -> impl Iterator<Item = &mut Place> {
        [&mut self.slot.place].into_iter().chain(self.extra.iter_mut().flat_map(|extra| &mut extra.parts))
    }
}
