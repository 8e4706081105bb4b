//! The parts of a log of uses, which LRU and the stack of all its sizes both keep.

/// Positions that one word has the flags of.
pub(crate) const WORD: usize = u64::BITS as usize;

#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
pub(crate) struct Use {
    pub size: u64,
    pub id: u32,
}

/// The positions whose flags are set, ascending.
pub(crate) fn set_bits(words: &[u64]) -> impl Iterator<Item = usize> + Clone + '_ {
    let (mut next_word, mut bits) = (0, 0_u64);
    std::iter::from_fn(move || {
        while bits == 0 {
            bits = *words.get(next_word)?;
            next_word += 1;
        }
        let position = (next_word - 1) * WORD + bits.trailing_zeros() as usize;
        bits &= bits - 1;
        Some(position)
    })
}
