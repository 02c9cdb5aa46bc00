//! The paper's written claims, each with a test that can fail.
//!
//! A test looks at a whole stretch of a curve, as a reader of the plot would, and not for one point that
//! happens to agree.

use std::fmt;
use std::ops::RangeInclusive;

use serde::Serialize;

use super::terms::{AMD, C2, C4, HASWELL, INTEL, SIZE, SPRAY, SPRAY_2014};
use super::{Study, by_size, mops, select};
use crate::sweep::Point;
use crate::sweep::results::{Run, Source};

/// A ratio holds if ours is within this share of the paper's.
const TOLERANCE: f64 = 0.25;
/// A change smaller than this share is within the noise of a run, and counts as none.
const NOISE: f64 = 0.02;
/// A curve is straight if no point lies further from the line between its ends than this share of its height.
const STRAIGHT: f64 = 0.15;
/// "By far" means by this factor at least.
const FAR: f64 = 2.0;

#[derive(Serialize)]
pub struct Verdict {
    pub id: &'static str,
    pub source: Source,
    pub holds: bool,
    /// False if the results lack its points. Then it neither holds nor fails.
    pub judged: bool,
    /// Whether the model was fitted to it, so that it is no prediction.
    pub fitted: bool,
    pub claim: &'static str,
    /// Our figure, and what was asked of it.
    pub figure: String,
    /// The likely cause, if the model misses it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<&'static str>,
}

/// Whether a claim holds, and our figure. `None` if a point is missing.
type Finding = Option<(bool, String)>;

struct Claim {
    id: &'static str,
    text: &'static str,
    /// A claim about two machines is always judged on their models: one host cannot stand for both.
    machines: &'static [&'static str],
    test: fn(&[&Run]) -> Finding,
    cause: &'static str,
}

const CLAIMS: [Claim; 14] = [
    Claim {
        id: "H1",
        text: "Haswell: linear scaling from 1 to 14 threads",
        machines: &[HASWELL],
        test: |runs| scales(&uniform(runs[0], "compact"), 14),
        cause: CROWDED,
    },
    Claim {
        id: "H2",
        text: "At 14 threads, 1.7× (c = 2) and 2× (c = 4) the SprayList",
        machines: &[HASWELL],
        test: |runs| leads(runs[0], 14, [1.7, 2.0]),
        cause: OUR_LISTS,
    },
    Claim {
        id: "H3",
        text: "A dip on entering the second socket, deeper for c = 2",
        machines: &[HASWELL],
        test: |runs| {
            let dip = Dip::of(&uniform(runs[0], "compact"), 15..=28)?;
            Some((dip.is_seen() && is_deeper(dip.lowest[0], dip.lowest[1]), dip.to_string()))
        },
        cause: "The model makes too little of c. Its two curves dip alike, where the paper's dip to 0.83 \
                and 0.96.",
    },
    Claim {
        id: "H4",
        text: "28 hyperthreads on one socket give 1.7× of 14 threads",
        machines: &[HASWELL],
        test: |runs| {
            let (smt, cores) = (uniform(runs[0], "smt-first"), uniform(runs[0], "compact"));
            // The paper has this curve for c = 2 alone.
            let gain = mops(&smt, C2, 28)? / mops(&cores, C2, 14)?;
            Some((near(gain, 1.7), format!("{gain:.2}× (c = 2)")))
        },
        cause: "The model's sibling threads share only instruction time and cache space.",
    },
    Claim {
        id: "H5",
        text: "At 56 threads, 1.9× (c = 2) and 2.5× (c = 4) the SprayList",
        machines: &[HASWELL],
        test: |runs| leads(runs[0], 56, [1.9, 2.5]),
        cause: OUR_LISTS,
    },
    Claim {
        id: "H6",
        text: "With monotonic keys the SprayList does not scale",
        machines: &[HASWELL],
        test: |runs| {
            let points = select(runs[0], "monotonic", "compact");
            let at = |threads| mops(&points, spray(runs[0]), threads);
            let gain = (2..=56).filter_map(at).reduce(f64::max)? / at(1)?;
            Some((gain <= 1.0 + TOLERANCE, format!("at best {gain:.2}× of 1 thread")))
        },
        cause: "As a set, the list drops the equal keys that would crowd its front. The paper calls \
                the collapse surprising, so it may lie in the original's code, which ours is not.",
    },
    Claim {
        id: "H7",
        text: "A sweet spot near one item per slot, with a drop below it; SprayLists suffer from \
               small sizes earlier",
        machines: &[HASWELL],
        test: |runs| {
            let points = |label| by_size(runs[0]).filter(move |point| point.label() == label);
            let peak = |label| points(label).max_by(|a, b| a.mops.median.total_cmp(&b.mops.median));
            let of_peak =
                |label, end: Option<&Point>| Some(end?.mops.median / peak(label)?.mops.median);
            let loads = each(|label| {
                let peak = peak(label)?;
                Some(peak.size as f64 / (56.0 * peak.factor?))
            })?;
            let below = each(|label| of_peak(label, points(label).min_by_key(|point| point.size)))?;
            let above = each(|label| of_peak(label, points(label).max_by_key(|point| point.size)))?;
            let suffers_up_to = |label| {
                let usual = points(label).find(|point| point.size == SIZE)?.mops.median;
                let is_slow =
                    |p: &&Point| p.size < SIZE && p.mops.median < (1.0 - TOLERANCE) * usual;
                Some(points(label).filter(is_slow).map(|point| point.size).max().unwrap_or(0))
            };
            let (own, list) = (suffers_up_to(C2)?, suffers_up_to(spray(runs[0]))?);
            let sizes =
                |most| if most > 0 { format!("up to {most} items") } else { "never".into() };
            let figure = format!(
                "the peaks are at {:.2} and {:.2} items a slot (near means 0.25 to 4), and the smallest \
                 size gives {} of them. A quarter slower than usual: c = 2 {}, the SprayList {}",
                loads[0],
                loads[1],
                both(below),
                sizes(own),
                sizes(list)
            );
            let is_near = loads.iter().all(|load| (0.25..=4.0).contains(load));
            Some((is_near && below.into_iter().chain(above).all(falls) && list > own, figure))
        },
        cause: "A heap of up to 9 items touches hardly more lines than a heap of one.",
    },
    Claim {
        id: "H8",
        text: "The SprayList is by far the best skip list, but for Lindén at few threads",
        machines: &[HASWELL],
        test: |runs| {
            let points = uniform(runs[0], "compact");
            let lead = |queue, others: [&str; 2], threads| {
                let [a, b] = others.map(|other| mops(&points, other, threads));
                Some(mops(&points, queue, threads)? / a?.max(b?))
            };
            let at = |threads| Some((threads, lead("linden", [spray(runs[0]), "lotan"], threads)?));
            let (threads, few) = (2..=7).find_map(at)?;
            let ahead = |threads| lead(spray(runs[0]), ["linden", "lotan"], threads);
            let (socket, beyond) = (ahead(14)?, (21..=56).filter_map(ahead).reduce(f64::min)?);
            let figure = format!(
                "Lindén is {few:.2}× the next at {threads} threads. The SprayList is {socket:.2}× at 14, \
                 and at least {beyond:.2}× from 21 on"
            );
            Some((few > 1.0 && socket > 1.0 && beyond >= FAR, figure))
        },
        cause: OUR_LISTS,
    },
    Claim {
        id: "I1",
        text: "4-socket Intel: very good scaling within one socket",
        machines: &[INTEL],
        test: |runs| scales(&uniform(runs[0], "smt-first"), 16),
        cause: CROWDED,
    },
    Claim {
        id: "I2",
        text: "A larger drop at the second socket than Haswell's",
        machines: &[INTEL, HASWELL],
        test: |runs| {
            let intel = Dip::of(&uniform(runs[0], "smt-first"), 17..=32)?;
            let haswell = Dip::of(&uniform(runs[1], "compact"), 15..=28)?.lowest;
            let is_larger = intel.lowest.into_iter().zip(haswell).all(|(a, b)| is_deeper(a, b));
            Some((intel.is_seen() && is_larger, format!("{intel}; Haswell's is {}", both(haswell))))
        },
        cause: FOUR_SOCKETS,
    },
    Claim {
        id: "I3",
        text: "Further loss at three and four sockets",
        machines: &[INTEL],
        test: |runs| {
            let points = uniform(runs[0], "smt-first");
            let (three, four) = (growth(&points, 32, 48)?, growth(&points, 32, 64)?);
            let figure = format!("of two sockets, three give {}; four {}", both(three), both(four));
            Some((three.into_iter().chain(four).all(falls), figure))
        },
        cause: FOUR_SOCKETS,
    },
    Claim {
        id: "I4",
        text: "There the SprayList is faster",
        machines: &[INTEL],
        test: |runs| {
            let points = uniform(runs[0], "smt-first");
            let at = |threads| {
                each(|queue| {
                    Some(mops(&points, spray(runs[0]), threads)? / mops(&points, queue, threads)?)
                })
            };
            let (three, four) = (at(48)?, at(64)?);
            let figure = format!("at three sockets it is {}; at four {}", both(three), both(four));
            Some((three.into_iter().chain(four).all(|lead| falls(lead.recip())), figure))
        },
        cause: "The SprayList could lead only if the MultiQueue lost speed at three and four sockets, \
                which in the model it does not (I3).",
    },
    Claim {
        id: "A1",
        text: "4-socket AMD: a drop on leaving the first socket",
        machines: &[AMD],
        test: |runs| {
            let dip = Dip::of(&uniform(runs[0], "smt-first"), 13..=24)?;
            Some((dip.is_seen(), dip.to_string()))
        },
        cause: "An Opteron's socket is two nodes, so in the model most misses leave their node before the \
                threads leave the socket, and the next node costs little more.",
    },
    Claim {
        id: "A2",
        text: "Haswell is about ten times faster overall",
        machines: &[HASWELL, AMD],
        test: |runs| {
            let (haswell, amd) = (uniform(runs[0], "compact"), uniform(runs[1], "smt-first"));
            let leads = each(|queue| Some(mops(&haswell, queue, 56)? / mops(&amd, queue, 48)?))?;
            Some((
                leads.iter().all(|&lead| near(lead, 10.0)),
                format!("{}, both full", both(leads)),
            ))
        },
        cause: "Unknown. The Opteron's latencies and link rates are sourced, and with every heap on one \
                node it is only 4% slower. The paper says no more than “an order of magnitude”.",
    },
];

const CROWDED: &str =
    "Threads of one socket hold each other up more in the model than on the machine.";
const OUR_LISTS: &str = "The skip lists are our own implementations, whose constant factors differ \
                         from the originals'.";
const FOUR_SOCKETS: &str = "The ring's link rate is assumed, and the model snoops only the sockets \
                            that hold a line, so further sockets add too little traffic.";

/// The claims about the machines that the study was asked for.
pub fn judge(study: &Study) -> Vec<Verdict> {
    let verdict = |claim: &Claim| {
        let runs: Option<Vec<&Run>> = match claim.machines {
            [machine] => study.best_run(machine).map(|run| vec![run]),
            several => several.iter().map(|machine| study.run(machine, Source::Modelled)).collect(),
        };
        let source = runs.as_ref().map_or(Source::Modelled, |runs| runs[0].source);
        let finding = runs.and_then(|runs| (claim.test)(&runs));
        let missed = source == Source::Modelled && matches!(finding, Some((false, _)));
        let judged = finding.is_some();
        let (holds, figure) = finding.unwrap_or((false, "the results lack its points".into()));
        let cause = missed.then_some(claim.cause);
        let fitted = source == Source::Modelled && study.is_fitted_to(claim.id);
        Verdict { id: claim.id, source, holds, judged, fitted, claim: claim.text, figure, cause }
    };
    let is_chosen =
        |name: &&str| study.machines.is_empty() || study.machines.iter().any(|one| one == name);
    CLAIMS.iter().filter(|claim| claim.machines.iter().all(is_chosen)).map(verdict).collect()
}

/// Such as "8 of 14 claims hold as the paper words them: ...".
pub fn summary(verdicts: &[Verdict]) -> String {
    let count = |is_wanted: &dyn Fn(&&Verdict) -> bool| {
        let wanted = || verdicts.iter().filter(|verdict| verdict.judged).filter(is_wanted);
        format!("{} of {}", wanted().filter(|verdict| verdict.holds).count(), wanted().count())
    };
    let split = match verdicts.iter().any(|verdict| verdict.fitted) {
        true => format!("{} predicted, and {} fitted", count(&|v| !v.fitted), count(&|v| v.fitted)),
        false => "the model is fitted to none".into(),
    };
    format!("{} claims hold as the paper words them: {split}", count(&|_| true))
}

/// The SprayList as the paper ran it, unless the results are too old to have that.
fn spray(run: &Run) -> &'static str {
    if run.points.iter().any(|point| point.queue == SPRAY_2014) { SPRAY_2014 } else { SPRAY }
}

fn uniform<'a>(run: &'a Run, pin: &str) -> Vec<&'a Point> {
    select(run, "uniform", pin)
}

pub fn near(ours: f64, published: f64) -> bool {
    (ours / published - 1.0).abs() <= TOLERANCE
}

fn falls(ratio: f64) -> bool {
    ratio < 1.0 - NOISE
}

/// A figure for c = 2 and for c = 4.
fn each(figure: impl Fn(&'static str) -> Option<f64>) -> Option<[f64; 2]> {
    Some([figure(C2)?, figure(C4)?])
}

fn both([two, four]: [f64; 2]) -> String {
    format!("{two:.2}× (c = 2) and {four:.2}× (c = 4)")
}

fn growth(points: &[&Point], from: usize, to: usize) -> Option<[f64; 2]> {
    each(|queue| Some(mops(points, queue, to)? / mops(points, queue, from)?))
}

/// Whether speed grows nearly in proportion, from half of `threads` or the nearest below to all,
/// and the whole curve up to there is straight.
///
/// One thread is no base, as it finds every line in its own cache: the paper's own 14 threads, which
/// it calls linear, give only 3.8 times the speed of one.
fn scales(points: &[&Point], threads: usize) -> Finding {
    let from = |base| Some((base, growth(points, base, threads)?));
    let (base, gains) = (2..=threads / 2).rev().find_map(from)?;
    let linear = threads as f64 / base as f64;
    let bends = each(|queue| {
        let (first, last) = (mops(points, queue, 1)?, mops(points, queue, threads)?);
        let line = |at: usize| first + (last - first) * (at - 1) as f64 / (threads - 1) as f64;
        let off = |at| Some((mops(points, queue, at)? - line(at)).abs() / last);
        (1..=threads).filter_map(off).reduce(f64::max)
    })?;
    let bend = bends[0].max(bends[1]);
    let figure = format!(
        "{} from {base} threads to {threads}, where linear is {linear}×; off a straight line by at most \
         {:.0}% of its height",
        both(gains),
        100.0 * bend
    );
    Some((gains.iter().all(|&gain| gain >= (1.0 - TOLERANCE) * linear) && bend <= STRAIGHT, figure))
}

fn leads(run: &Run, threads: usize, published: [f64; 2]) -> Finding {
    let points = uniform(run, "compact");
    let leads =
        each(|queue| Some(mops(&points, queue, threads)? / mops(&points, spray(run), threads)?))?;
    Some((leads.iter().zip(published).all(|(&ours, theirs)| near(ours, theirs)), both(leads)))
}

/// Whether one drop, to this share of the speed before it, is visibly deeper than another. Each has its noise.
fn is_deeper(one: f64, other: f64) -> bool {
    one < other * (1.0 - 2.0 * NOISE)
}

/// The throughput on the second socket, as a share of that of the whole first.
struct Dip {
    /// At its first point, with that point's threads.
    first: (usize, [f64; 2]),
    lowest: [f64; 2],
}

impl Dip {
    fn of(points: &[&Point], socket: RangeInclusive<usize>) -> Option<Self> {
        let before = socket.start() - 1;
        let mut shares =
            socket.filter_map(|threads| Some((threads, growth(points, before, threads)?)));
        let first = shares.next()?;
        let lowest = shares.fold(first.1, |[a, b], (_, [c, d])| [a.min(c), b.min(d)]);
        Some(Self { first, lowest })
    }

    /// Whether both curves turn down at the boundary. One that goes on rising, and sags later, does not.
    fn is_seen(&self) -> bool {
        self.first.1.into_iter().all(falls)
    }
}

impl fmt::Display for Dip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (threads, first, lowest) = (self.first.0, both(self.first.1), both(self.lowest));
        write!(f, "{first} of one socket at {threads} threads, and at the lowest {lowest}")
    }
}

#[cfg(test)]
mod tests {
    use numaq_platform::machines::Profile;
    use serde_json::json;

    use super::*;
    use crate::paper::figure_1::{CURVES, Published};

    /// The points of the paper's Figure 1, each as `change` makes it from its threads and throughput.
    fn figure_1(change: fn(usize, f64) -> f64) -> Study {
        let profile = Profile::named(HASWELL).unwrap();
        let mut run = Run::modelled(&profile, &profile.topology());
        for curve @ Published { queue, pin, .. } in &CURVES {
            run.points.extend(curve.points().map(|(threads, mops)| {
                let mops = crate::measure::Spread::of([change(threads, mops)]);
                let point = json!({
                    "queue": queue, "workload": "uniform", "size": SIZE, "pin": pin,
                    "placement": "local", "threads": threads, "mops": mops,
                });
                serde_json::from_value::<Point>(point).unwrap()
            }));
        }
        Study { runs: vec![run], ..Study::default() }
    }

    fn holding(study: &Study) -> Vec<&'static str> {
        judge(study).into_iter().filter(|verdict| verdict.holds).map(|verdict| verdict.id).collect()
    }

    #[test]
    fn the_papers_own_points_pass_the_test_of_every_claim_on_them() {
        assert_eq!(holding(&figure_1(|_, mops| mops)), ["H1", "H2", "H3", "H4", "H5", "H8"]);
    }

    #[test]
    fn a_curve_that_flattens_within_the_socket_is_not_linear() {
        let flattened = figure_1(|threads, mops| if threads == 7 { 1.4 * mops } else { mops });
        assert_eq!(holding(&flattened), ["H2", "H3", "H4", "H5", "H8"]);
    }
}
