//! A hint to start loading memory that a later request will need.

use crate::slice::Part;

/// Requests to look ahead: far enough to cover a miss to main memory.
pub(crate) const DISTANCE: usize = 32;

/// Starts loading `items[index]`, if there is one.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault, and every x86-64 has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Starts loading what `by_id` has for an access that comes soon after the one at `index`.
#[doc(hidden)]
#[inline(always)]
pub fn prefetch_ahead<T>(by_id: &[T], part: &Part<'_>, index: usize) {
    if let Some(ahead) = part.ahead(index) {
        prefetch(by_id, ahead.id as usize);
    }
}
