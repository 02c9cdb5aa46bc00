//! The numbers that the model needs beyond a machine's profile. They are the same on every machine.
//!
//! Three are fitted together, by least squares on the six ratios in the Haswell claims H2, H4 and
//! H5. No more may ever be, or the 4-socket curves would stop being predictions.

/// One of them, as the page lists it.
pub struct Parameter {
    pub name: &'static str,
    pub value: f64,
    /// The Haswell claims that it was fitted to. If there are none, it is assumed.
    pub fitted_to: &'static str,
    pub meaning: &'static str,
}

pub const SMT_SLOWDOWN: Parameter = Parameter {
    name: "smt_slowdown",
    value: 2.0,
    fitted_to: "H2, H4 and H5",
    meaning: "how much longer instructions take on a core that runs two threads; misses do not",
};

pub const MESSAGE_BYTES: Parameter = Parameter {
    name: "message_bytes",
    value: 48.0,
    fitted_to: "H2, H4 and H5",
    meaning: "the link capacity that a request, a snoop or an acknowledgement uses; a line uses 64",
};

pub const OPERATION_CYCLES: Parameter = Parameter {
    name: "operation_cycles",
    value: 10.0,
    fitted_to: "",
    meaning: "the instructions of a push or pop that touch no shared memory, drawing a key included",
};

pub const STEP_CYCLES: Parameter = Parameter {
    name: "step_cycles",
    value: 0.0,
    fitted_to: "H2, H4 and H5",
    meaning: "acting on a newly loaded line, as far as speculation does not hide it",
};

pub const WORD_CYCLES: Parameter = Parameter {
    name: "word_cycles",
    value: 1.0,
    fitted_to: "",
    meaning: "issuing a load, handling 8 bytes of a load longer than a line, or storing 32 bytes",
};

pub const PAUSE_CYCLES: Parameter = Parameter {
    name: "pause_cycles",
    value: 30.0,
    fitted_to: "",
    meaning: "one turn of a loop that waits for a lock",
};

pub const ALL: [Parameter; 6] =
    [SMT_SLOWDOWN, MESSAGE_BYTES, OPERATION_CYCLES, STEP_CYCLES, WORD_CYCLES, PAUSE_CYCLES];
