//! An array of fixed length, on huge pages if it is large and the kernel has them.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

const HUGE_PAGE: usize = 2 << 20;
/// A smaller table would waste most of its huge page.
const HUGE_FROM: usize = 1 << 20;

/// A slice that is read at random, where small pages would miss the TLB on most packets.
///
/// Every entry is written when it is made, so a worker meets no page fault in it.
pub struct Table<T> {
    start: NonNull<T>,
    len: usize,
}

// SAFETY: it owns its entries, as a `Box<[T]>` does.
unsafe impl<T: Send> Send for Table<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Table<T> {}

impl<T> Table<T> {
    /// Fills entry `index` with `entry(index)`.
    pub fn from_fn(len: usize, mut entry: impl FnMut(usize) -> T) -> Self {
        let layout = Self::layout(len);
        // SAFETY: the layout is never empty.
        let Some(start) = NonNull::new(unsafe { alloc(layout) }.cast::<T>()) else {
            handle_alloc_error(layout)
        };
        #[cfg(target_os = "linux")]
        if layout.align() == HUGE_PAGE {
            // SAFETY: the range is ours, and the advice changes no byte. A refusal costs only speed.
            unsafe { libc::madvise(start.as_ptr().cast(), layout.size(), libc::MADV_HUGEPAGE) };
        }
        for index in 0..len {
            // SAFETY: the allocation has room for `len` entries. A panic here leaks it.
            unsafe { start.add(index).write(entry(index)) };
        }
        Self { start, len }
    }

    /// Starts loading an entry. An index out of range does no harm.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        crate::prefetch(self.start.as_ptr().wrapping_add(index));
    }

    fn layout(len: usize) -> Layout {
        let layout = Layout::array::<T>(len).expect("a table fits the address space");
        let (size, align) = match layout.size() {
            size @ HUGE_FROM.. => (size.next_multiple_of(HUGE_PAGE), HUGE_PAGE),
            size => (size.max(1), layout.align()),
        };
        Layout::from_size_align(size, align).expect("a table fits the address space")
    }
}

impl<T: Clone> Table<T> {
    pub fn filled(len: usize, entry: T) -> Self {
        Self::from_fn(len, |_| entry.clone())
    }
}

impl<T: Clone> Clone for Table<T> {
    fn clone(&self) -> Self {
        Self::from_fn(self.len, |index| self[index].clone())
    }
}

impl<T> Deref for Table<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: `from_fn` wrote every entry.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl<T> DerefMut for Table<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }
}

impl<T> Drop for Table<T> {
    fn drop(&mut self) {
        // SAFETY: the entries are live and dropped once, and the layout is the one allocated.
        unsafe {
            std::ptr::drop_in_place::<[T]>(&mut **self);
            dealloc(self.start.as_ptr().cast(), Self::layout(self.len));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;

    #[test]
    fn a_table_of_any_size_holds_its_entries_and_drops_each_once() {
        for len in [0, 1, 1_000, 300_000] {
            let shared = Rc::new(());
            let table = Table::from_fn(len, |index| (index, Rc::clone(&shared)));
            assert!(table.iter().map(|entry| entry.0).eq(0..len));
            assert_eq!(Rc::strong_count(&shared), len + 1);
            drop(table);
            assert_eq!(Rc::strong_count(&shared), 1);
        }
    }
}
