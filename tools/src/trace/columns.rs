//! Which header stands for which of a trace's columns.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

/// The columns, by the headers that they have unless the user names others.
pub const ROLES: [&str; 3] = ["key", "time", "work"];

/// The headers that the user has named, in the order of [`ROLES`]. An empty one turns its column off.
#[derive(Clone, Default)]
pub struct Columns([Option<String>; 3]);

impl Columns {
    /// The header to look for, and whether the table must have it.
    pub fn header(&self, role: usize) -> Option<(&str, bool)> {
        match self.0[role].as_deref() {
            // A header such as `time` may have been named as the key, and still be the time.
            None => Some((ROLES[role], role == 0)),
            Some("") => None,
            Some(named) => Some((named, true)),
        }
    }
}

impl FromStr for Columns {
    type Err = String;

    /// A header may have a comma in it, so only a comma before the next `=` ends one.
    fn from_str(text: &str) -> Result<Self, String> {
        let (mut columns, mut last) = (Self::default(), None);
        for piece in text.split(',') {
            let named = |name: &str| ROLES.iter().position(|r| r.eq_ignore_ascii_case(name.trim()));
            match (piece.split_once('=').map(|(role, header)| (named(role), header)), last) {
                (Some((Some(role), header)), _) if columns.0[role].is_none() => {
                    (columns.0[role], last) = (Some(header.into()), Some(role));
                }
                (None, Some(role)) => columns.0[role].get_or_insert_default().extend([",", piece]),
                _ => {
                    return Err("name key, time and work at most once each, as in \
                                 key=deadline,time=submitted,work=runtime"
                        .into());
                }
            }
        }
        columns.0 = columns.0.map(|header| header.map(|header| header.trim().into()));
        if columns.header(0).is_none() { Err("key needs a header".into()) } else { Ok(columns) }
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let named = |(role, header): (_, &Option<_>)| Some(format!("{role}={}", header.as_ref()?));
        f.write_str(&Vec::from_iter(ROLES.iter().zip(&self.0).filter_map(named)).join(","))
    }
}

impl Serialize for Columns {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
