//! Packet buffers (`rte_mbuf`) and their pools (`rte_mempool`).

use std::ffi::c_uint;
use std::io::ErrorKind;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrayvec::ArrayVec;

use crate::error::{Error, c_string, check};
use crate::ffi::{self, Opaque, RawMbuf};
use crate::{Eal, eal};

/// An owned `rte_mbuf`. It is one pointer wide, so a list of them is what DPDK's bulk calls take.
#[repr(transparent)]
pub struct Mbuf(NonNull<RawMbuf>);

// SAFETY: an mbuf has one owner, and any thread may return it to its pool.
unsafe impl Send for Mbuf {}

impl Mbuf {
    #[inline(always)]
    fn raw(&self) -> &RawMbuf {
        // SAFETY: we own the mbuf, and its pool is never freed.
        unsafe { self.0.as_ref() }
    }

    /// The first segment, which is the whole frame unless [`Mbuf::length`] is greater.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        let raw = self.raw();
        // SAFETY: DPDK and `reframe` keep this range within the buffer, which is mapped memory that only we use.
        unsafe { std::slice::from_raw_parts(raw.buf_addr.add(raw.data_off.into()).as_ptr(), raw.data_len.into()) }
    }

    /// As [`Mbuf::bytes`], for writing.
    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        let raw = self.raw();
        // SAFETY: as for `bytes`. Nothing here clones an mbuf, so no other shares the buffer.
        unsafe { std::slice::from_raw_parts_mut(raw.buf_addr.add(raw.data_off.into()).as_ptr(), raw.data_len.into()) }
    }

    /// Where the `rte_mbuf` itself lies, in two cache lines.
    #[inline(always)]
    pub fn address(&self) -> *const u8 {
        self.0.as_ptr().cast_const().cast()
    }

    /// The length of all segments.
    #[inline(always)]
    pub fn length(&self) -> usize {
        self.raw().pkt_len as usize
    }

    /// Moves the frame's start by `offset` and sets its length. False, with nothing changed, if that leaves the
    /// buffer or the frame has several segments.
    #[inline(always)]
    pub fn reframe(&mut self, offset: isize, length: usize) -> bool {
        // SAFETY: as for `raw`, and `&mut self` makes the access exclusive.
        let raw = unsafe { self.0.as_mut() };
        let start = usize::from(raw.data_off).wrapping_add_signed(offset);
        let room = usize::from(raw.buf_len);
        let is_one_segment = raw.pkt_len == u32::from(raw.data_len);
        let fits = start <= room && length <= room - start && is_one_segment;
        if fits {
            raw.data_off = start as u16;
            raw.data_len = length as u16;
            raw.pkt_len = length as u32;
        }
        fits
    }

    /// As [`Mbuf::free_all`], but quicker for mbufs of one segment and one pool.
    #[inline]
    pub fn discard_all<const N: usize>(mbufs: &mut ArrayVec<Self, N>) {
        // SAFETY: the list owns these mbufs, and forgets them at once.
        unsafe {
            ffi::bl_discard_bulk(mbufs.as_mut_ptr().cast(), mbufs.len() as c_uint);
            mbufs.set_len(0);
        }
    }

    /// Frees all of `mbufs` in one call.
    #[inline]
    pub fn free_all<const N: usize>(mbufs: &mut ArrayVec<Self, N>) {
        // SAFETY: the list owns these mbufs, and forgets them at once.
        unsafe {
            ffi::rte_pktmbuf_free_bulk(mbufs.as_mut_ptr().cast(), mbufs.len() as c_uint);
            mbufs.set_len(0);
        }
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: we own the mbuf.
        unsafe { ffi::bl_free(self.0) };
    }
}

/// A pool of mbufs. It lasts as long as the process, so that no mbuf or device can outlive it.
#[derive(Clone, Copy, Debug)]
pub struct Mempool {
    pub(crate) raw: Opaque,
    frame_room: u16,
}

// SAFETY: the pool is a ring for many producers and consumers, with a cache that is private to each thread.
unsafe impl Send for Mempool {}
// SAFETY: as above.
unsafe impl Sync for Mempool {}

impl Mempool {
    /// A pool of `buffers` for frames of up to `frame_room` bytes, of which each thread keeps about `cache` at hand.
    /// Its memory is on NUMA node `socket`, if one is given.
    pub fn new(_: Eal, buffers: u32, cache: u32, frame_room: u16, socket: Option<u16>) -> Result<Self, Error> {
        const ACTION: &str = "create a pool of packet buffers";
        static POOLS: AtomicUsize = AtomicUsize::new(0);
        let name = c_string(ACTION, &format!("bluelight{}", POOLS.fetch_add(1, Ordering::Relaxed)))?;
        const SOCKET_ID_ANY: i32 = -1;
        let socket = socket.map_or(SOCKET_ID_ANY, i32::from);
        let mut raw = None;
        let _control = eal::control();
        // SAFETY: the EAL runs, the lock is held, and the name is copied.
        check(ACTION, unsafe { ffi::bl_pool_create(name.as_ptr(), buffers, cache, frame_room, socket, &mut raw) })?;
        let raw = raw.ok_or_else(|| Error::new(ACTION, ErrorKind::OutOfMemory, "out of memory"))?;
        Ok(Self { raw, frame_room })
    }

    /// Fills the rest of `mbufs` with frames of `length` bytes and any content. False, with none added, if there
    /// are too few buffers or they are too small.
    #[inline]
    pub fn fill<const N: usize>(self, mbufs: &mut ArrayVec<Mbuf, N>, length: usize) -> bool {
        if length > self.frame_room.into() {
            return false;
        }
        let held = mbufs.len();
        let wanted = mbufs.remaining_capacity() as c_uint;
        // SAFETY: the list has room for `wanted`, `length` fits a buffer, and success means that all were written.
        unsafe {
            let result = ffi::bl_alloc_bulk(self.raw, mbufs.as_mut_ptr().add(held).cast(), wanted, length as u16);
            if result != 0 {
                return false;
            }
            mbufs.set_len(N);
        }
        true
    }

    /// A copy of `frame`, if a buffer is free and large enough.
    pub fn copy(self, frame: &[u8]) -> Option<Mbuf> {
        let mut one = ArrayVec::<_, 1>::new();
        self.fill(&mut one, frame.len());
        let mut mbuf = one.pop()?;
        mbuf.bytes_mut().copy_from_slice(frame);
        Some(mbuf)
    }

    /// How many buffers are out. It is slow, and exact only while no thread uses the pool.
    pub fn in_use(self) -> usize {
        // SAFETY: the pool is never freed.
        unsafe { ffi::rte_mempool_in_use_count(self.raw) as usize }
    }
}
