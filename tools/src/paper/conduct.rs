//! Runs a study step by step. It is saved after each, and can go on from there.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use numaq::Topology;
use numaq_platform::machines::Profile;
use parking_lot::Mutex;
use rayon::prelude::*;

use super::experiments::{host_settings, part_shaped_like, settings};
use super::terms::{AMD, GRUBER, HASWELL, HOST, INTEL};
use super::{Parameter, Study, gruber, tails};
use crate::measure::Spread;
use crate::model::calibrate::{Busy, calibrate};
use crate::model::{self, parameters};
use crate::output::progress;
use crate::progress::Progress;
use crate::saved::Record;
use crate::sweep::draw::grouped;
use crate::sweep::results::{Run, Source};
use crate::sweep::{self, Contender, Method, Point, Setting, Simulation};

/// One run of the check on this machine. A longer one would leave the state that is modelled.
const HOST_RUN: Duration = Duration::from_millis(50);

/// What to run.
pub struct Plan {
    quick: bool,
    machines: Vec<Machine>,
    /// If the model is to be checked against this machine.
    host: Option<Topology>,
}

struct Machine {
    profile: Profile,
    topology: Topology,
    settings: Vec<Setting>,
    /// The part of this machine that can stand in for it, if it is one of the paper's.
    stand_in: Option<Topology>,
}

enum Step<'a> {
    Host(&'a Topology),
    Measure(&'a Machine, &'a Setting),
    Model(&'a Machine, &'a Setting),
    Gruber(&'a Machine),
    Tail(usize, Contender),
}

impl Plan {
    pub fn new(quick: bool, profiles: Vec<Profile>, checks_host: bool) -> Result<Self> {
        let host = Topology::discover()?;
        let machine = |profile: Profile| Machine {
            topology: profile.topology(),
            settings: settings(&profile, quick),
            stand_in: part_shaped_like(&host, profile.shape.value)
                .filter(|_| [HASWELL, INTEL, AMD].contains(&&*profile.name)),
            profile,
        };
        let machines = profiles.into_iter().map(machine).collect();
        Ok(Self { quick, machines, host: checks_host.then_some(host) })
    }

    /// The study before its first step. `chosen` names its machines, unless it has them all.
    pub fn begin(&self, record: Record, chosen: Vec<String>) -> Study {
        let mut runs = Vec::new();
        for Machine { profile, topology, settings, stand_in } in &self.machines {
            let planned = settings.iter().map(|setting| setting.contenders.len()).sum();
            let measured = stand_in.iter().map(|part| Run::measured(&profile.name, part));
            let both = measured.chain([Run::modelled(profile, topology)]);
            runs.extend(both.map(|run| Run { planned, ..run }));
        }
        let parameters = parameters::OF_QUEUES.map(|parameter| Parameter {
            name: parameter.name.into(),
            value: parameter.value,
            fitted_to: parameter.fitted_to.into(),
            meaning: parameter.meaning.into(),
        });
        Study {
            record,
            quick: self.quick,
            machines: chosen,
            unfinished: true,
            parameters: parameters.into(),
            profiles: self.machines.iter().map(|machine| machine.profile.clone()).collect(),
            runs,
            ..Study::default()
        }
    }

    /// The steps that `study` lacks or, if it is finished, those that were disturbed.
    fn steps(&self, study: &Study) -> Vec<Step<'_>> {
        let host = study.run(HOST, Source::Measured);
        let needs_host = match study.unfinished {
            true => host.is_none() && !study.host_was_busy,
            false => study.host_was_busy || host.is_some_and(Run::is_disturbed),
        };
        let mut steps = Vec::from_iter(self.host.iter().filter(|_| needs_host).map(Step::Host));
        for machine @ Machine { profile, settings, .. } in &self.machines {
            let left = |source| {
                let run = study.run(&profile.name, source);
                run.map_or(Vec::new(), |run| sweep::left_of(settings, run, study.unfinished))
                    .into_iter()
            };
            steps.extend(left(Source::Measured).map(|setting| Step::Measure(machine, setting)));
            steps.extend(left(Source::Modelled).map(|setting| Step::Model(machine, setting)));
            if profile.name == AMD && study.run(GRUBER, Source::Modelled).is_none() {
                steps.push(Step::Gruber(machine));
            } else if profile.name == HASWELL {
                let is_left = |&job: &_| !study.tails.iter().any(|tail| tail.is_of(job));
                steps.extend(tails::jobs().filter(is_left).map(|(t, one)| Step::Tail(t, one)));
            }
        }
        steps
    }

    /// Finishes `study`, and hands it to `save` after each step. What is timed comes first, while the
    /// machine is otherwise idle.
    pub fn conduct(
        &self,
        study: Study,
        save: impl Fn(&Study) -> Result<()> + Sync,
    ) -> Result<Study> {
        let steps = self.steps(&study);
        let all = self.steps(&self.begin(Record::default(), Vec::new())).len();
        let count = Progress::new(all - steps.len(), steps.iter().map(Step::cost));
        let (count, study, workers) = (Mutex::new(count), Mutex::new(study), sweep::workers()?);
        let take = |step: Step<'_>| {
            count.lock().begin(&step);
            self.take(&step, &study)?;
            count.lock().end(step.cost());
            save(&study.lock())
        };
        let is_timed = |step: &Step<'_>| matches!(step, Step::Host(_) | Step::Measure(..));
        let (timed, others): (Vec<_>, Vec<_>) = steps.into_iter().partition(is_timed);
        timed.into_iter().try_for_each(take)?;
        workers.install(|| others.into_iter().par_bridge().try_for_each(take))?;
        Ok(self.finish(study.into_inner()))
    }

    fn simulation<'a>(&self, profile: &'a Profile, topology: &'a Topology) -> Simulation<'a> {
        Simulation::new(profile, topology, if self.quick { model::QUICK } else { model::THOROUGH })
    }

    /// The `study` is locked only to add what the step has found.
    fn take(&self, step: &Step<'_>, study: &Mutex<Study>) -> Result<()> {
        match *step {
            Step::Host(host) => {
                let checked = match self.check_host(host) {
                    Err(error) if error.is::<Busy>() => None,
                    result => Some(result?),
                };
                study.lock().set_host(checked);
            }
            Step::Measure(Machine { profile, stand_in, .. }, setting) => {
                let (rounds, milliseconds) = if self.quick { (3, 150) } else { (5, 1000) };
                let part = stand_in.as_ref().expect("only then is there a measured run");
                let mut run = Run::measured(&profile.name, part);
                setting.measure(
                    part,
                    Method::new(rounds, Duration::from_millis(milliseconds)),
                    &mut run,
                )?;
                study.lock().add(run);
            }
            Step::Model(Machine { profile, topology, .. }, setting) => {
                let points = setting.model(self.simulation(profile, topology))?;
                study.lock().add(Run { points, ..Run::modelled(profile, topology) });
            }
            Step::Gruber(Machine { profile, topology, .. }) => {
                let run = gruber::model(self.simulation(profile, topology))?;
                study.lock().add(run);
            }
            Step::Tail(threads, contender) => {
                let tail = tails::replay_for(self.quick, (threads, contender))?;
                study.lock().tails.push(tail);
            }
        }
        Ok(())
    }

    /// The host's profile, and its points as measured after each pass of the calibration and as modelled.
    fn check_host(&self, host: &Topology) -> Result<(Profile, [Run; 2])> {
        let (mut settings, mut measured) = (host_settings(host), Run::measured(HOST, host));
        let (profile, _) = calibrate(host, || {
            settings
                .iter()
                .try_for_each(|one| one.measure(host, Method::new(1, HOST_RUN), &mut measured))
        })
        .inspect_err(|error| progress(format_args!("this machine is left out: {error:#}")))?;
        let merge = |(_, rounds): (_, Vec<Point>)| Point {
            mops: Spread::of(rounds.iter().map(|round| round.mops.median)),
            mean_rank_error: Some(
                Spread::of(rounds.iter().filter_map(|r| r.mean_rank_error)).median,
            ),
            disturbed: rounds.iter().any(|round| round.disturbed),
            ..rounds[0].clone()
        };
        let rounds = grouped(measured.points, |point| point.axes().join(" "));
        measured.points = rounds.into_iter().map(merge).collect();

        let topology = &profile.topology();
        settings.retain(|setting| setting.threads <= topology.cpus().len());
        let simulation = self.simulation(&profile, topology);
        let points =
            || settings.par_iter().map(|one| one.model(simulation)).collect::<Result<Vec<_>>>();
        let points = sweep::workers()?.install(points)?.concat();
        let runs = [measured, Run { points, ..Run::modelled(&profile, topology) }];
        Ok((profile, runs.map(|run| Run { planned: run.points.len(), ..run })))
    }

    /// Steps end in any order, so what they have added is put into that of the plan.
    fn finish(&self, mut study: Study) -> Study {
        for Machine { profile, settings, .. } in &self.machines {
            for run in study.runs.iter_mut().filter(|run| run.machine.name == profile.name) {
                run.points
                    .sort_by_cached_key(|point| settings.iter().position(|one| one.has(point)));
            }
        }
        study.tails.sort_by_key(|tail| tails::jobs().position(|job| tail.is_of(job)));
        Study { unfinished: false, ..study }
    }
}

impl Study {
    /// Adds the points of `part` to the run that it is a part of.
    fn add(&mut self, part: Run) {
        let is_its =
            |run: &&mut Run| run.machine.name == part.machine.name && run.source == part.source;
        match self.runs.iter_mut().find(is_its) {
            Some(run) => run.merge(part),
            None => self.runs.push(part),
        }
    }

    /// There is nothing `checked` if the host was too busy.
    fn set_host(&mut self, checked: Option<(Profile, [Run; 2])>) {
        self.host_was_busy = checked.is_none();
        self.runs.retain(|run| run.machine.name != HOST);
        self.profiles.retain(|profile| profile.name != HOST);
        if let Some((profile, runs)) = checked {
            self.profiles.push(profile);
            self.runs.splice(..0, runs);
        }
    }
}

impl Step<'_> {
    /// In modelled points, very roughly.
    fn cost(&self) -> usize {
        match self {
            Self::Host(_) => 40,
            Self::Measure(_, setting) => 5 * setting.cost(false),
            Self::Model(_, setting) => setting.cost(true),
            Self::Gruber(_) => 10,
            Self::Tail(..) => 3,
        }
    }
}

impl fmt::Display for Step<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(_) => write!(f, "calibrating, measuring and modelling this machine"),
            Self::Measure(machine, setting) => {
                write!(f, "measuring as {}: {setting}", machine.profile.name)
            }
            Self::Model(machine, setting) => {
                write!(f, "modelling {}: {setting}", machine.profile.name)
            }
            Self::Gruber(_) => write!(f, "modelling Gruber's measurements"),
            Self::Tail(threads, one) => {
                write!(f, "rank errors of {} at {threads} threads", one.label())
            }
        }
    }
}
