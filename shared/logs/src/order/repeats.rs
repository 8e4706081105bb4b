//! Finds the records that were delivered twice: those with the time and identity of an earlier one.

use std::collections::HashSet;

use cachefit_model::request::Request;

use crate::unhashed::Unhashed;

#[derive(Default)]
pub(crate) struct Repeats {
    time_us: u64,
    /// Of the requests at that time.
    identities: HashSet<u64, Unhashed>,
    pub count: u64,
}

impl Repeats {
    /// Whether `request` is no repeat. Requests must come in time order.
    #[inline]
    pub fn is_new(&mut self, request: &Request) -> bool {
        if self.time_us != request.time_us {
            self.time_us = request.time_us;
            self.identities.shrink_to(self.identities.len() * 4);
            self.identities.clear();
        }
        let is_new = request.identity == 0 || self.identities.insert(request.identity);
        self.count += u64::from(!is_new);
        is_new
    }
}
