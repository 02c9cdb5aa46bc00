//! A container that refuses the NUMA system calls, as Docker does by default.

use numaq::{Binding, BuildError, MultiQueue};

use crate::{filter, scramble};

#[test]
fn a_refused_binding_falls_back_to_first_touch_unless_strict() {
    filter::without_numa_calls(|| {
        let queue = MultiQueue::builder().threads(4).build().unwrap();
        (0..200_000).for_each(|index| queue.push(scramble(index), index).unwrap());
        assert!(queue.memory_report().iter().all(|memory| memory.binding == Binding::FirstTouch));
        let popped = queue.pool().run_with(
            |_| 0,
            |sum, _, _, index| {
                *sum += index;
                Ok::<_, ()>(())
            },
        );
        assert_eq!(popped.unwrap().iter().sum::<u64>(), (0..200_000).sum());

        let error = MultiQueue::<u8, ()>::builder().strict_binding(true).build().unwrap_err();
        assert!(matches!(error, BuildError::Memory(_)), "{error}");
        assert!(error.to_string().contains("SYS_NICE"), "{error}");
    });
}
