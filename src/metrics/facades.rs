//! Hands each figure to both versions of the `metrics` crate. Each version has a recorder of its own,
//! and the user's exporter is installed in only one of them.

/// Names and values.
pub type Labels = Vec<(&'static str, String)>;

/// A metric's name, which ends in its unit, and its help text.
#[derive(Clone, Copy)]
pub struct Metric(pub &'static str, pub &'static str);

/// Runs a block once for each version, under the `name` given.
macro_rules! in_each_version {
    ($name:ident => $block:block) => {{
        use ::metrics as $name;
        $block
    }
    {
        use ::metrics_0_24 as $name;
        $block
    }};
}

impl Metric {
    /// Raises a counter by `added`, and to at least `total`. It thus goes on from where an earlier queue
    /// of the same name has left it, and is right in a recorder that has missed earlier calls.
    pub fn count(self, labels: &Labels, added: u64, total: u64) {
        in_each_version!(facade => {
            facade::describe_counter!(self.0, self.1);
            let counter = facade::counter!(self.0, labels);
            counter.increment(added);
            counter.absolute(total);
        });
    }

    pub fn set(self, labels: &Labels, value: f64) {
        in_each_version!(facade => {
            match self.0.ends_with("_bytes") {
                true => facade::describe_gauge!(self.0, facade::Unit::Bytes, self.1),
                false => facade::describe_gauge!(self.0, self.1),
            }
            facade::gauge!(self.0, labels).set(value);
        });
    }

    /// Adds `times` to a histogram. They are in seconds, each with how often it has occurred.
    pub fn record(self, labels: &Labels, times: &[(f64, usize)]) {
        in_each_version!(facade => {
            facade::describe_histogram!(self.0, facade::Unit::Seconds, self.1);
            let histogram = facade::histogram!(self.0, labels);
            times.iter().for_each(|&(seconds, count)| histogram.record_many(seconds, count));
        });
    }
}
