//! Events that the user supplies.

use std::str::FromStr;

use super::event::Event;

/// A model-specific hardware event, under a name of the user's choice.
///
/// It replaces a built-in hardware counter of the same name. On a hybrid CPU it counts on the
/// performance cores only. As text it is `NAME=CONFIG` or `NAME=CONFIG:CONFIG1`, in hexadecimal.
///
/// ```
/// use numaq_platform::counters::RawEvent;
///
/// assert_eq!("remote_hitm=0x04d3".parse(), Ok(RawEvent::new("remote_hitm", 0x04D3, 0)));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RawEvent {
    pub(super) name: String,
    pub(super) event: Event,
}

impl RawEvent {
    /// On x86, `config` is `event | umask << 8`, and `config1` an offcore mask or 0.
    pub fn new(name: impl Into<String>, config: u64, config1: u64) -> Self {
        Self { name: name.into(), event: Event::raw(config, config1) }
    }
}

/// Text that is not a [`RawEvent`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("bad raw event {text:?}: {cause}; write NAME=CONFIG[:CONFIG1], as in remote_hitm=0x04d3")]
pub struct ParseRawEventError {
    text: String,
    cause: &'static str,
}

impl FromStr for RawEvent {
    type Err = ParseRawEventError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let error = |cause| ParseRawEventError { text: text.into(), cause };
        let (name, configs) = text.split_once('=').ok_or_else(|| error("it has no `=`"))?;
        if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c))
        {
            return Err(error("a name is made of letters, digits, `_`, `.` and `-`"));
        }
        let hex = |number: &str| {
            u64::from_str_radix(number.strip_prefix("0x").unwrap_or(number), 16)
                .map_err(|_| error("a config is a hexadecimal number of at most 64 bits"))
        };
        let (config, config1) = configs.split_once(':').unwrap_or((configs, "0"));
        Ok(Self::new(name, hex(config)?, hex(config1)?))
    }
}
