//! The release that the header is of.

/// The release that this header is of.
pub const NUMAQ_VERSION_MAJOR: u32 = 0;
pub const NUMAQ_VERSION_MINOR: u32 = 1;
pub const NUMAQ_VERSION_PATCH: u32 = 0;

const _: () = {
    const fn is(text: &str, number: u32) -> bool {
        matches!(u32::from_str_radix(text, 10), Ok(parsed) if parsed == number)
    }
    assert!(is(env!("CARGO_PKG_VERSION_MAJOR"), NUMAQ_VERSION_MAJOR));
    assert!(is(env!("CARGO_PKG_VERSION_MINOR"), NUMAQ_VERSION_MINOR));
    assert!(is(env!("CARGO_PKG_VERSION_PATCH"), NUMAQ_VERSION_PATCH));
};
