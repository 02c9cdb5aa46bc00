//! Atomics that report each access before they make it.

use std::sync::atomic as real;
pub use std::sync::atomic::Ordering;

use super::{Access, address_of, report};

/// As on x86, it is an update of a line that the thread has to itself.
pub fn fence(_: Ordering) {
    #[repr(align(64))]
    struct OnStack(#[expect(dead_code, reason = "it only fills the line")] u8);
    report(Access::Update, address_of(std::hint::black_box(&OnStack(0))), 1);
}

macro_rules! traced {
    ($name:ident($value:ty): $($update:ident)*) => {
        #[derive(Default)]
        #[repr(transparent)]
        pub struct $name(real::$name);

        impl From<$value> for $name {
            fn from(value: $value) -> Self {
                Self::new(value)
            }
        }

        impl $name {
            pub const fn new(value: $value) -> Self {
                Self(real::$name::new(value))
            }

            /// The value as the kernel sees it, at no cost.
            pub fn peek(&self) -> $value {
                self.0.load(Ordering::Relaxed)
            }

            fn after(&self, access: Access) -> &real::$name {
                report(access, address_of(self), size_of::<Self>());
                &self.0
            }

            pub fn load(&self, order: Ordering) -> $value {
                self.after(Access::Load).load(order)
            }

            pub fn store(&self, value: $value, order: Ordering) {
                self.after(Access::Store).store(value, order);
            }

            pub fn compare_exchange(
                &self,
                old: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.after(Access::Update).compare_exchange(old, new, success, failure)
            }

            pub fn fetch_update(
                &self,
                success: Ordering,
                failure: Ordering,
                mut change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut old = self.load(failure);
                loop {
                    match self.compare_exchange(old, change(old).ok_or(old)?, success, failure) {
                        Ok(old) => return Ok(old),
                        Err(found) => old = found,
                    }
                }
            }

            $(pub fn $update(&self, value: $value, order: Ordering) -> $value {
                self.after(Access::Update).$update(value, order)
            })*
        }
    };
}

traced!(AtomicBool(bool): swap fetch_or);
traced!(AtomicU8(u8): swap fetch_or);
traced!(AtomicIsize(isize): swap fetch_add fetch_sub);
traced!(AtomicI32(i32): fetch_add);
traced!(AtomicU32(u32): swap fetch_add fetch_sub fetch_xor);
traced!(AtomicU64(u64): swap fetch_add fetch_and fetch_or fetch_min fetch_max);
traced!(AtomicUsize(usize): swap fetch_add fetch_sub);
