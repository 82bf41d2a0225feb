//! Single-writer atomics: one thread writes and any thread reads, at the cost of plain loads and stores.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

use bytemuck::Zeroable;

macro_rules! single_writer {
    ($name:ident, $atomic:ty, $word:ty) => {
        #[derive(Debug, Default, Zeroable)]
        #[repr(transparent)]
        pub(crate) struct $name($atomic);

        impl $name {
            #[inline(always)]
            pub(crate) fn get(&self) -> $word {
                self.0.load(Relaxed)
            }

            #[inline(always)]
            pub(crate) fn set(&self, value: $word) {
                self.0.store(value, Relaxed);
            }

            /// Not a locked addition: a second writer would lose counts.
            #[inline(always)]
            #[allow(dead_code, reason = "not every width is a counter")]
            pub(crate) fn add(&self, amount: $word) {
                self.set(self.get().wrapping_add(amount));
            }
        }
    };
}

single_writer!(Cell8, AtomicU8, u8);
single_writer!(Cell16, AtomicU16, u16);
single_writer!(Cell32, AtomicU32, u32);
single_writer!(Cell64, AtomicU64, u64);
