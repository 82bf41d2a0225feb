//! Large zeroed tables on transparent huge pages, which take memory only where they are written.
#![allow(unsafe_code)]

use std::io;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use bytemuck::Zeroable;

const HUGE_PAGE: usize = 2 << 20;

/// An owned slice in a mapping of its own.
pub(crate) struct HugeSlice<T> {
    items: NonNull<[T]>,
    mapping: NonNull<libc::c_void>,
    mapped_bytes: usize,
}

// SAFETY: the slice is owned exclusively, as a `Box<[T]>` is.
unsafe impl<T: Send> Send for HugeSlice<T> {}
// SAFETY: as above; shared access gives out only `&[T]`.
unsafe impl<T: Sync> Sync for HugeSlice<T> {}

impl<T: Zeroable> HugeSlice<T> {
    pub(crate) fn zeroed(length: usize) -> io::Result<Self> {
        const { assert!(!std::mem::needs_drop::<T>() && align_of::<T>() <= HUGE_PAGE) };
        let bytes = std::alloc::Layout::array::<T>(length).map_err(io::Error::other)?.size();
        // One huge page more than needed, so that the items can start on a huge page's boundary.
        let mapped_bytes = bytes + HUGE_PAGE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: a new anonymous mapping aliases nothing.
        let mapping = unsafe { libc::mmap(std::ptr::null_mut(), mapped_bytes, protection, flags, -1, 0) };
        let mapping = check_mapping(mapping)?;
        let padding = mapping.addr().get().wrapping_neg() % HUGE_PAGE;
        // SAFETY: `padding` is below `HUGE_PAGE`, so `bytes` from there lie within the mapping.
        let start = unsafe { mapping.byte_add(padding) };
        // SAFETY: advice on our own mapping. If the kernel declines, small pages serve as well, only slower.
        unsafe { libc::madvise(start.as_ptr(), bytes, libc::MADV_HUGEPAGE) };
        Ok(Self { items: NonNull::slice_from_raw_parts(start.cast(), length), mapping, mapped_bytes })
    }
}

impl<T> Deref for HugeSlice<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the items are aligned, mapped until drop, and began as zeros, which `T: Zeroable` allows.
        unsafe { self.items.as_ref() }
    }
}

impl<T> DerefMut for HugeSlice<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as for `deref`, and `&mut self` makes the access exclusive.
        unsafe { self.items.as_mut() }
    }
}

impl<T> Drop for HugeSlice<T> {
    fn drop(&mut self) {
        // SAFETY: the whole of our own mapping, to which no borrow outlives `self`.
        unsafe { libc::munmap(self.mapping.as_ptr(), self.mapped_bytes) };
    }
}

/// Turns what `mmap` has just returned into a pointer or an error.
pub(crate) fn check_mapping(mapping: *mut libc::c_void) -> io::Result<NonNull<libc::c_void>> {
    if mapping == libc::MAP_FAILED {
        return Err(io::Error::last_os_error());
    }
    NonNull::new(mapping).ok_or_else(io::Error::last_os_error)
}
