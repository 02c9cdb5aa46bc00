//! Cancelling, shedding, batches, sinks and shutting down, with others waiting or at work.

use std::panic::{RefUnwindSafe, UnwindSafe};

use futures_util::SinkExt;

use super::*;

#[test]
fn retain_gives_the_freed_places_to_waiting_senders() {
    let (tx, rx) = bounded::<u32, ()>(3);
    tx.send_batch(&mut vec![(1, ()), (2, ()), (3, ())]).unwrap();
    let mut senders = [4, 5, 6].map(|key| Waiting::new(tx.send_async(key, ())));
    rx.retain(|&key, _| key == 2).unwrap();
    assert_eq!(senders.each_mut().map(Waiting::run), [Some(Ok(())), Some(Ok(())), None]);
}

#[test]
fn remove_gives_the_freed_place_to_a_waiting_sender() {
    let (tx, rx) = bounded::<u32, ()>(1);
    tx.send(1, ()).unwrap();
    let mut sender = Waiting::new(tx.send_async(2, ()));
    assert_eq!((rx.remove(&2), sender.run()), (None, None));
    assert_eq!((rx.remove(&1), sender.run()), (Some((1, ())), Some(Ok(()))));
}

#[test]
fn each_sleep_and_each_refusal_is_counted_once() {
    let (tx, rx) = bounded::<u32, ()>(1);
    let counts = || [tx.stats().receiver_sleeps, tx.stats().sender_sleeps, rx.stats().refused];
    let mut receiver = Waiting::new(rx.recv_async());
    assert_eq!((receiver.poll(), counts()), (None, [1, 0, 0]));
    tx.send(1, ()).unwrap();
    assert_eq!((rx.try_recv(), receiver.run(), counts()), (Ok((1, ())), None, [2, 0, 0]));
    tx.send(2, ()).unwrap();
    drop(Waiting::new(tx.send_async(3, ())));
    assert!(tx.send_timeout(4, (), Duration::ZERO).is_err());
    tx.close();
    assert_eq!((tx.try_send(5, ()).is_err(), counts()), (true, [2, 1, 1]));
}

#[test]
fn force_send_does_not_wait_for_a_future_that_holds_the_only_place() {
    let (tx, rx) = bounded::<u32, ()>(1);
    tx.send(1, ()).unwrap();
    let mut kept = Waiting::new(tx.send_async(2, ()));
    // After it has lost one turn, even `try_send` leaves its place alone.
    assert_eq!((rx.recv(), tx.try_send(3, ()), kept.run()), (Ok((1, ())), Ok(()), None));
    assert_eq!((rx.recv(), tx.force_send(4, ()), kept.run()), (Ok((3, ())), Ok(None), None));
    assert_eq!((rx.recv(), kept.run()), (Ok((4, ())), Some(Ok(()))));
}

#[test]
fn each_item_is_received_shed_or_cancelled_once() {
    const EACH: u64 = 5000;
    for (preset, bound) in [(Preset::Adaptive, 1), (Preset::Adaptive, 90), (Preset::Balanced, 600)]
    {
        let queue = MultiQueue::builder().preset(preset).threads(4);
        let (tx, rx) = builder().queue(queue).bound(bound).build().unwrap();
        let send = |style: u64| {
            let mut gone = Vec::new();
            for serial in style * EACH..(style + 1) * EACH {
                match style {
                    0 => tx.send_batch(&mut vec![(scramble(serial), serial)]).unwrap(),
                    _ => gone.extend(tx.force_send(scramble(serial), serial).unwrap()),
                }
                if serial % 100 == 0 {
                    tx.retain(|&key, &serial| key % 2 == 0 || (gone.push((key, serial)), false).1)
                        .unwrap();
                }
            }
            gone
        };
        let receive = || {
            let mut items = Vec::new();
            while rx.recv_batch(&mut items, 3).is_ok() {}
            items
        };
        let all = thread::scope(|scope| {
            let receivers = [(); 2].map(|()| scope.spawn(receive));
            let senders = [0, 1, 2].map(|style| scope.spawn(move || send(style)));
            let gone = senders.map(|sender| sender.join().unwrap()).concat();
            tx.close();
            [gone, receivers.map(|receiver| receiver.join().unwrap()).concat()].concat()
        });
        assert!(sorted(all.into_iter().map(|(_, serial)| serial)).into_iter().eq(0..3 * EACH));
    }
}

#[test]
fn a_batch_waits_for_room_and_keeps_what_it_could_not_send() {
    let (tx, rx) = bounded::<u8, u64>(4);
    let mut items = Vec::from_iter((0..100).map(|serial| (0u8, serial)));
    let received = thread::scope(|scope| {
        let receiver = scope.spawn(|| {
            let first = Vec::from_iter(rx.iter().take(50));
            rx.close();
            [first, rx.iter().collect()].concat()
        });
        assert_eq!(tx.send_batch(&mut items), Err(SendError::Disconnected(())));
        receiver.join().unwrap()
    });
    assert!(received.into_iter().chain(items).map(|(_, serial)| serial).eq(0..100));
}

#[test]
fn a_sink_waits_for_room_holds_none_back_and_lets_go_when_closed() {
    let (tx, rx) = bounded::<u32, ()>(1);
    let mut sink = tx.clone().into_sink();
    block_on(sink.send((1, ()))).unwrap();
    drop(Waiting::new(sink.send((2, ()))));
    let mut other = Waiting::new(tx.send_async(3, ()));
    assert_eq!((rx.recv(), other.run()), (Ok((1, ())), Some(Ok(()))));
    drop(other);
    drop(tx);

    let mut closing = Waiting::new(sink.close());
    assert_eq!((rx.recv(), closing.run()), (Ok((3, ())), Some(Ok(()))));
    assert_eq!(Vec::from_iter(rx), [(2, ())]);
    assert_eq!(block_on(sink.send((4, ()))), Err(SendError::Disconnected((4, ()))));
}

#[test]
fn only_a_close_ends_a_wait_for_it() {
    let (tx, rx) = unbounded::<u32, ()>();
    let mut waiters = [(); 3].map(|()| Waiting::new(tx.wait_closed_async()));
    tx.send(1, ()).unwrap();
    drop(rx.clone());
    assert!(!waiters.iter().any(|waiter| waiter.task.woken()));
    thread::scope(|scope| {
        scope.spawn(|| tx.wait_closed());
        drop(rx);
    });
    assert_eq!(waiters.each_mut().map(Waiting::run), [Some(()); 3]);
}

#[test]
fn large_messages_fit_a_default_stack() {
    const BYTES: usize = 64 << 10;
    let (tx, rx) = bounded::<u8, [u8; BYTES]>(20);
    let on_a_default_stack = |work: &(dyn Fn() + Sync)| {
        let builder = thread::Builder::new().stack_size(2 << 20);
        thread::scope(|scope| builder.spawn_scoped(scope, work).unwrap().join().unwrap());
    };
    on_a_default_stack(&|| (10..29).for_each(|key| assert!(tx.send(key, [key; BYTES]).is_ok())));
    on_a_default_stack(&|| assert!(tx.try_send(1, [1; BYTES]).is_ok()));
    on_a_default_stack(&|| assert!(tx.force_send(0, [0; BYTES]).is_ok()));
    on_a_default_stack(&|| assert!(tx.remove(&20).is_some_and(|item| item.1 == [20; BYTES])));
    on_a_default_stack(&|| {
        let keys = rx.try_iter().map(|(key, bytes)| (bytes == [key; BYTES]).then_some(key));
        assert!(keys.eq((0..2).chain(10..20).chain(21..28).map(Some)));
    });
}

/// The compiler stalls on this test if it splits an item into words, as the note on `Refusal` says.
#[test]
fn messages_of_a_mebibyte_compile_and_arrive() {
    const BYTES: usize = 1 << 20;
    let exchange = || {
        let (tx, rx) = bounded::<u64, [u8; BYTES]>(2);
        assert!(tx.send(2, [2; BYTES]).is_ok() && tx.try_send(3, [3; BYTES]).is_ok());
        assert!(matches!(tx.force_send(1, [1; BYTES]), Ok(Some((3, _)))));
        assert!(rx.recv().is_ok_and(|item| item == (1, [1; BYTES])));
        assert!(rx.remove(&2).is_some_and(|item| item == (2, [2; BYTES])));
        drop(rx);
        assert!(tx.send(4, [4; BYTES]).is_err_and(|error| error.into_inner() == (4, [4; BYTES])));
    };
    thread::Builder::new().stack_size(128 << 20).spawn(exchange).unwrap().join().unwrap();
}

#[test]
fn futures_have_the_traits_that_executors_need() {
    fn movable(_: &(impl Send + Sync + Unpin)) {}
    fn unwind_safe(_: &(impl UnwindSafe + RefUnwindSafe)) {}
    fn spawnable(_: impl Send) {}
    let (tx, rx) = unbounded::<Instant, std::marker::PhantomPinned>();
    let futures = (tx.send_async(Instant::now(), std::marker::PhantomPinned), rx.recv_async());
    movable(&(&futures, rx.stream(), tx.clone().into_sink()));
    movable(&futures);
    unwind_safe(&(tx.clone(), rx.stream()));
    spawnable((rx.recv_batch_async(&mut Vec::new(), 1), tx.wait_closed_async()));
    spawnable(rx.recv_due_async(|_| async {}));
    spawnable(unbounded::<(Instant, u8), ()>().1.recv_due_async(|_| async {}));
    // A future that is not used again may outlive its end.
    drop((tx, rx));
}

#[test]
#[cfg(feature = "tokio")]
fn a_task_that_never_has_to_wait_lets_others_run() {
    const ITEMS: u32 = 1000;
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    for way in 0..6 {
        let ((tx, rx), now) = (unbounded(), Instant::now());
        (0..ITEMS).for_each(|_| tx.send(now, ()).unwrap());
        let (mut stream, mut sink) = (rx.stream(), tx.clone().into_sink());
        let busy = async move {
            let other = tokio::spawn(async {});
            for _ in 0..ITEMS {
                match way {
                    0 => _ = rx.recv_async().await,
                    1 => _ = stream.next().await,
                    2 => _ = rx.recv_batch_async(&mut Vec::new(), 1).await,
                    3 => _ = rx.recv_due_async(|_| async {}).await,
                    4 => _ = tx.send_async(now, ()).await,
                    _ => _ = sink.send((now, ())).await,
                }
            }
            other.is_finished()
        };
        assert!(runtime.block_on(runtime.spawn(busy)).unwrap(), "way {way}");
    }
}
