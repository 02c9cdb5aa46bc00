//! Settings, sensible and not.

use numaq::{BuildError, Builder, MultiQueue, Preset, channel};

fn builder() -> Builder<u32, u32> {
    MultiQueue::builder()
}

#[track_caller]
fn assert_names(error: BuildError, name: &str) {
    assert!(matches!(error, BuildError::Invalid { setting, .. } if setting == name), "{error}");
    assert!(error.to_string().contains(name));
}

#[test]
fn nonsense_is_an_error_that_names_the_setting() {
    let cases = [
        ("threads", builder().threads(0)),
        ("threads", builder().threads(usize::MAX)),
        ("factor", builder().factor(0.0)),
        ("factor", builder().factor(-1.0)),
        ("factor", builder().factor(f64::NAN)),
        ("factor", builder().factor(f64::INFINITY)),
        ("factor", builder().factor(2.0).preset(Preset::Exact)),
        ("choices", builder().choices(0)),
        ("choices", builder().choices(9)),
        ("stickiness", builder().stickiness(0)),
        ("stickiness", builder().stickiness(usize::MAX)),
        ("capacity", builder().capacity(usize::MAX)),
    ];
    for (name, builder) in cases {
        assert_names(builder.build().unwrap_err(), name);
    }
    let channel = channel::builder::<u32, u32>;
    assert_names(channel().bound(0).build().unwrap_err(), "bound");
    assert_names(channel().headroom(1, |_| true).build().unwrap_err(), "headroom");
    assert_names(channel().bound(4).headroom(4, |_| true).build().unwrap_err(), "headroom");
    assert_names(channel().queue(builder().threads(0)).build().unwrap_err(), "threads");
}

#[test]
fn a_capacity_beyond_the_machine_is_an_error() {
    assert!(matches!(builder().capacity(1 << 56).build(), Err(BuildError::Memory(_))));
}

#[test]
fn the_factor_sets_the_slots() {
    let slots = |builder: Builder<_, _>| builder.threads(56).build().unwrap().stats().active_slots;
    assert_eq!(slots(builder().preset(Preset::Paper)), 112);
    assert_eq!(slots(builder().preset(Preset::Paper).factor(0.25)), 14);
    assert_eq!(slots(builder().preset(Preset::Paper).factor(0.001)), 1);
    assert_eq!(slots(builder().preset(Preset::Exact)), 1);
    assert_eq!(slots(builder().preset(Preset::Adaptive)), 1);
}
