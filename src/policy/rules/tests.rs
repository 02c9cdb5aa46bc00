//! The cases of each rule. A row names what is seen, and gives what must be decided.

use super::gate::{count_collision, count_mistake};
use super::home::{self, Choice, Homes};
use super::look::{self, Crowd, HomeKeys, Seen, Verdict};
use super::run::{self, Load, Stride};
use super::steal::{self, IfHeld, Theft};
use super::visit::{self, Comparison, Dependence, Import, Status};
use crate::seq::Hint;

const HOME: HomeKeys = HomeKeys { best: Hint(10), second: Hint(20), is_thin: false };
const THIN: HomeKeys = HomeKeys { is_thin: true, ..HOME };

fn passive(key: u64) -> Seen {
    Seen { floor: Hint(key), key: Hint(key), is_active: false, is_stale: false, is_producer: false }
}

fn active(key: u64) -> Seen {
    Seen { floor: Hint(0), is_active: true, ..passive(key) }
}

fn stale(key: u64) -> Seen {
    Seen { is_stale: true, ..active(key) }
}

fn crowd(occupied: usize, active: usize) -> Crowd {
    Crowd { occupied, active, other_domains_pop: false }
}

#[test]
fn the_length_and_the_slack_of_a_run() {
    let contended = |occupied| Load::Contended { occupied };
    // The batch and the penalty, and then the length, the slack and what is left of the penalty.
    for (case, load, (batch, penalty), expected) in [
        ("calm", Load::Calm, (0, 0), (6, 4, 0)),
        ("a look forgives the slack", Load::Calm, (0, 36), (4, 4, 32)),
        ("a run has at least one pop", Load::Calm, (0, 10_000), (1, 4, 80)),
        ("a batch is one step", Load::Calm, (20, 0), (20, 20, 0)),
        ("alone", Load::Alone, (0, 0), (84, 32, 0)),
        ("two busy threads", contended(2), (0, 0), (84, 32, 0)),
        ("fourteen", contended(14), (0, 0), (12, 8, 0)),
        ("many gain nothing", contended(56), (0, 0), (6, 4, 0)),
    ] {
        let next = run::next(Stride::new(6), load, batch, penalty);
        assert_eq!((next.length, next.slack, next.penalty), expected, "{case}");
        assert_eq!(next.is_long, next.length == 84, "{case}");
    }
    for (length, penalty, expected) in [(6, 0, 24), (84, 0, 256), (6, 1, 6)] {
        assert_eq!(run::length_among_ties(length, penalty), expected);
    }
}

#[test]
fn which_signs_are_worth_a_lock() {
    use Verdict::{Leave, Steal, StealIfOlder};
    for (case, sign, home, is_contended, expected) in [
        ("passive, before the best", passive(9), HOME, false, Steal),
        ("passive, after the best", passive(11), HOME, false, Leave),
        ("active, before the second", active(19), HOME, false, Steal),
        ("active, after the second", active(21), HOME, false, Leave),
        ("stale, wherever it is", stale(99), HOME, false, Steal),
        ("anything beats an empty home", passive(99), HomeKeys::NONE, false, Steal),
        ("a tie", active(20), HOME, true, StealIfOlder),
        ("a tie with a calm consumer", passive(10), THIN, false, StealIfOlder),
        ("a tie with a contended one", passive(10), THIN, true, Leave),
    ] {
        assert_eq!(look::judge::<u64>(sign, &home, is_contended), expected, "{case}");
    }
    assert_eq!(
        look::judge::<String>(active(20), &HOME, false),
        Steal,
        "equal summaries of wide keys"
    );
    assert!([stale(99), passive(1), active(2)].map(look::rank).is_sorted());
    for (last, slack, expected) in [(60, 4, 80), (60, 32, 60), (130, 4, 100)] {
        assert_eq!(look::backdate(Hint(100), Hint(last), slack), Hint(expected));
    }
}

#[test]
fn how_many_more_slots_a_look_reads() {
    for (case, crowd, is_thin, expected) in [
        ("all pop", crowd(8, 7), false, 0),
        ("a thin home", crowd(8, 7), true, 2),
        ("two consumers of ten slots", crowd(10, 1), false, 6),
        ("two of a hundred", crowd(100, 1), false, 12),
        ("a lone consumer", crowd(100, 0), false, 0),
        ("one in each domain", Crowd { other_domains_pop: true, ..crowd(4, 0) }, false, 4),
    ] {
        assert_eq!(look::extra_choices(crowd, is_thin), expected, "{case}");
    }
}

#[test]
fn what_a_thief_does_about_a_held_victim() {
    use IfHeld::{GiveGrace, PassBy, Wait};
    for (case, sign, home, may_pass, expected) in [
        ("a calm thief", passive(1), HOME, false, Wait),
        ("a busy worker", active(1), HOME, true, GiveGrace),
        ("one that may have stopped", stale(1), HOME, true, Wait),
        ("the thief has nothing else to do", active(1), THIN, true, Wait),
        ("a busy producer", passive(1), THIN, true, PassBy),
    ] {
        assert_eq!(steal::if_held::<u64>(sign, &home, may_pass), expected, "{case}");
    }
    assert_eq!(
        steal::if_held::<String>(active(20), &HOME, true),
        Wait,
        "equal summaries of wide keys"
    );
}

#[test]
fn what_a_thief_takes() {
    let worker = Theft {
        lead: 16,
        home_len: 1000,
        victim_len: 1000,
        is_victim_active: true,
        is_victim_contended: false,
        slack: 4,
        is_contended: false,
        is_long: false,
        is_consumer: false,
        crowd: crowd(9, 8),
    };
    let far = Theft { lead: 32, ..worker };
    let producer = Theft { is_victim_active: false, home_len: 0, ..far };
    let lone = Theft { crowd: crowd(2, 0), ..producer };
    // The items and the excess, and then whether it returns, alerts and ends its run.
    let (yes, no) = (true, false);
    for (case, theft, expected) in [
        ("a lead by chance", Theft { lead: 2, ..worker }, (1, 0, [no, no, no])),
        ("a longer one", worker, (6, 13, [no, no, no])),
        ("one that is far behind", far, (12, 29, [yes, yes, yes])),
        (
            "the same under contention",
            Theft { is_contended: true, ..far },
            (12, 29, [yes, no, yes]),
        ),
        ("in long runs", Theft { is_long: true, ..far }, (32, 29, [yes, no, yes])),
        (
            "a newcomer",
            Theft { is_contended: true, home_len: 50, ..far },
            (12, 29, [yes, yes, yes]),
        ),
        (
            "an idle thread's slot",
            Theft { is_victim_active: false, ..worker },
            (3, 16, [yes, no, no]),
        ),
        ("one of many consumers", producer, (3, 0, [yes, yes, no])),
        (
            "the same with several domains",
            Theft { is_consumer: true, ..producer },
            (6, 0, [yes, yes, no]),
        ),
        (
            "a contended producer",
            Theft { is_victim_contended: true, ..producer },
            (8, 0, [yes, yes, no]),
        ),
        ("a lone consumer", lone, (64, 0, [yes, yes, no])),
        (
            "it keeps up with a busy producer",
            Theft { is_victim_contended: true, ..lone },
            (125, 0, [yes, yes, no]),
        ),
        ("it leaves half", Theft { lead: 9, victim_len: 9, ..lone }, (5, 0, [yes, no, no])),
    ] {
        let plan = steal::plan(&theft);
        assert_eq!(
            (plan.items, plan.excess, [plan.returns, plan.alerts, plan.ends_run]),
            expected,
            "{case}"
        );
    }
}

#[test]
fn what_a_visitor_takes() {
    let worker = Comparison {
        lead: 4,
        is_open_ended: false,
        wins_tie: false,
        is_stalled: false,
        producers: None,
        cursors: 10,
        slack: 4,
        is_contended: false,
        is_long: false,
    };
    let producer = Comparison { producers: Some(2), ..worker };
    let far = Comparison { lead: 32, is_open_ended: true, ..worker };
    let takes = |items, ends_help, alerts| Some(Import { items, ends_help, alerts });
    for (case, seen, expected) in [
        ("within the slack", worker, None),
        ("beyond it", Comparison { lead: 8, ..worker }, takes(3, false, false)),
        ("far beyond it", Comparison { lead: 14, ..worker }, takes(6, true, false)),
        ("too many to count", far, takes(15, true, true)),
        (
            "the same under contention",
            Comparison { is_contended: true, ..far },
            takes(15, true, false),
        ),
        ("a producer's share of the lead", Comparison { lead: 10, ..producer }, None),
        ("beyond it", Comparison { lead: 11, ..producer }, takes(3, true, false)),
        ("a stalled domain", Comparison { is_stalled: true, ..producer }, takes(2, true, true)),
        (
            "its last item",
            Comparison { is_stalled: true, lead: 1, ..producer },
            takes(1, true, false),
        ),
        (
            "older equal keys",
            Comparison { lead: 0, wins_tie: true, ..worker },
            takes(0, false, false),
        ),
    ] {
        assert_eq!(visit::plan(&seen), expected, "{case}");
    }
}

#[test]
fn when_a_cursor_visits_and_whom_it_helps() {
    for (cursors, period) in [(1, 5), (10, 20), (100, 64)] {
        assert_eq!([period - 1, period].map(|pops| visit::is_due(pops, 0, cursors)), [false, true]);
    }
    assert_eq!([7, 8].map(|imports| visit::is_due(1, imports, 10)), [false, true]);
    // A quarter of its pops may be imports without raising the level.
    for (imports, pops, level) in [(5, 20, 100), (10, 20, 120), (0, 200, 0), (1000, 20, 576)] {
        assert_eq!(visit::dependence(100, imports, pops, 10), Dependence { level, threshold: 288 });
    }
    for (status, expected) in [
        (Status::Stalled, [true, true]),
        (Status::Normal, [true, false]),
        (Status::Helping, [false, false]),
    ] {
        assert_eq!([false, true].map(|keeps_near| visit::may_help(status, keeps_near)), expected);
    }
}

#[test]
fn which_home_a_cursor_takes() {
    let full = Homes { count: 4, limit: 4, least_shared: Some((1, 3)), on_this_cpu: None };
    for (case, homes, has_met_owner, expected) in [
        (
            "a vacant one",
            Homes { least_shared: Some((0, 2)), limit: 8, ..full },
            false,
            Choice::Slot(2),
        ),
        ("a new one", Homes { limit: 8, ..full }, false, Choice::New),
        ("the least shared", full, false, Choice::Slot(3)),
        ("any, once it has had to compete", full, true, Choice::Random),
        (
            "that of its CPU",
            Homes { on_this_cpu: Some(1), limit: 8, ..full },
            true,
            Choice::Slot(1),
        ),
    ] {
        assert_eq!(home::choose(homes, has_met_owner), expected, "{case}");
    }
}

#[test]
fn when_the_gate_opens_and_what_a_mistake_is() {
    for (collisions, calm, expected) in
        [(0, 0, Some(1)), (31, 31, None), (31, 32, Some(31)), (31, 9999, Some(1))]
    {
        assert_eq!(count_collision(collisions, calm), expected);
    }
    for (mistakes, closing_for, expected) in
        [(2, Some(10), 3), (9, Some(10), 9), (2, Some(4096), 0), (2, None, 0)]
    {
        assert_eq!(count_mistake(mistakes, closing_for), expected);
    }
}
