//! The numbers that the model needs beyond a machine's profile. They are the same on every machine.

/// One of them, as the page lists it.
pub struct Parameter {
    pub name: &'static str,
    pub value: f64,
    /// The claims that it was fitted to, which are then no test of the model. If there are none, it
    /// is assumed.
    pub fitted_to: &'static str,
    pub meaning: &'static str,
}

pub const SMT_SLOWDOWN: Parameter = Parameter {
    name: "smt_slowdown",
    value: 1.6,
    fitted_to: "",
    meaning: "how much longer instructions take on a core that runs two threads; misses do not",
};

pub const MESSAGE_BYTES: Parameter = Parameter {
    name: "message_bytes",
    value: 16.0,
    fitted_to: "",
    meaning: "the link capacity that a request, a snoop or an acknowledgement uses; a line uses 64",
};

pub const ISSUE_SHARE: Parameter = Parameter {
    name: "issue_share",
    value: 0.5,
    fitted_to: "",
    meaning: "the share of a core's issue width that code reaches between two cache misses",
};

pub const BROADCAST_NS: Parameter = Parameter {
    name: "broadcast_ns",
    value: 18.0,
    fitted_to: "Gruber's MultiQueue at 48 threads",
    meaning: "how long a broadcast probe keeps every node busy, on a machine that sends them",
};

/// No claim on that figure is a prediction, whichever of its curves a parameter was fitted by.
const FIGURE_1: &str = "the paper's Figure 1 (H1, H2, H3, H4, H5, H8)";

/// It sets the speed of the strict skip lists.
pub const TURN_OVERLAP: Parameter = Parameter {
    name: "turn_overlap",
    value: 0.35,
    fitted_to: FIGURE_1,
    meaning: "the share of a request for a contended line that passes during the turn before its \
              own, where the L3 tracks the cores",
};

/// This and [`FAR_DELAY`] set the depth of the dip at the second socket.
pub const NEAR_OVERLAP: Parameter = Parameter {
    name: "near_overlap",
    value: 0.3,
    fitted_to: FIGURE_1,
    meaning: "the share of a load's wait that the core hides if the line is in its own node, where \
              the L3 tracks the cores",
};

pub const FAR_DELAY: Parameter = Parameter {
    name: "far_delay",
    value: 0.15,
    fitted_to: FIGURE_1,
    meaning: "the share by which a miss that leaves its node outlasts the idle latency, where the L3 \
              tracks the cores",
};

/// This and [`WAKE_NS`] stand for a server without a hypervisor, whose idle cores sleep lightly. A profile
/// may have its own.
pub const WAKE_CALL_NS: Parameter = Parameter {
    name: "wake_call_ns",
    value: 2000.0,
    fitted_to: "",
    meaning: "how long waking a thread takes the waker, and going to sleep takes a thread",
};

pub const WAKE_NS: Parameter = Parameter {
    name: "wake_ns",
    value: 6000.0,
    fitted_to: "",
    meaning: "the mean time from the start of a wake-up until the thread runs",
};

pub const WAKE_SPREAD: Parameter = Parameter {
    name: "wake_spread",
    value: 0.3,
    fitted_to: "",
    meaning: "the share of that time which is exponentially distributed",
};

pub const SYSTEM_CALL_NS: Parameter = Parameter {
    name: "system_call_ns",
    value: 200.0,
    fitted_to: "",
    meaning: "a system call that neither wakes nor sleeps",
};

pub const CLOCK_NS: Parameter =
    Parameter { name: "clock_ns", value: 25.0, fitted_to: "", meaning: "reading the clock" };

pub const ATOMIC_INSTRUCTIONS: Parameter = Parameter {
    name: "atomic_instructions",
    value: 8.0,
    fitted_to: "",
    meaning: "the instructions that go with each access to an atomic in a channel, beyond the queue's own",
};

/// Those of a bare queue.
pub const OF_QUEUES: [Parameter; 7] =
    [SMT_SLOWDOWN, MESSAGE_BYTES, ISSUE_SHARE, BROADCAST_NS, TURN_OVERLAP, NEAR_OVERLAP, FAR_DELAY];
