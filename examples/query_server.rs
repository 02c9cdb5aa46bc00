//! A small query server on an `Executor`. Queries have a class and a deadline, and run in the domain that
//! holds their table. It needs the `metrics` feature.

use std::error::Error;
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};

use metrics_exporter_prometheus::PrometheusBuilder;
use numaq::executor::{SpawnError, Task, current_domain};
use numaq::{Executor, Summarize};

const TABLES: usize = 4;
const ROWS: u64 = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Interactive,
    Report,
}

impl Summarize for Class {
    fn summary(&self) -> u64 {
        *self as u64
    }
}

/// The class decides first, and within it the earliest deadline.
type Priority = (Class, Instant);

#[derive(Debug, PartialEq)]
struct Expired;

type Answer = Result<u64, Expired>;

struct Table {
    /// A query waits while the table is being written.
    rows: Arc<RwLock<Vec<u64>>>,
    /// Spawns jobs in the domain where the rows lie.
    near: Executor<Priority>,
}

impl Table {
    /// A worker of the `domain` writes the rows, so the system takes their pages from its node.
    fn load(executor: &Executor<Priority>, domain: usize) -> Result<Self, Box<dyn Error>> {
        let near = executor.in_domain(domain).ok_or("there is no such domain")?;
        let load = || (Vec::from_iter(0..ROWS), current_domain());
        let (rows, loaded_in) = near.spawn((Class::Report, Instant::now()), load)?.join()?;
        // The job ran elsewhere if that domain had no free worker.
        let near = loaded_in.and_then(|domain| executor.in_domain(domain)).unwrap_or(near);
        Ok(Self { rows: Arc::new(RwLock::new(rows)), near })
    }

    /// Sums the rows that `divisor` divides, unless that cannot begin `within` the time.
    fn sum(
        &self,
        class: Class,
        within: Duration,
        divisor: u64,
    ) -> Result<Task<Answer>, Box<dyn Error>> {
        let (rows, deadline) = (self.rows.clone(), Instant::now() + within);
        let query = move || {
            let rows = rows.read().unwrap();
            if Instant::now() >= deadline {
                return Err(Expired);
            }
            Ok(rows.iter().filter(|&row| row % divisor == 0).sum())
        };
        Ok(self.near.spawn((class, deadline), query)?)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    const PLENTY: Duration = Duration::from_secs(600);
    let exporter = PrometheusBuilder::new().install_recorder()?;
    let executor = Executor::builder().name("query").bound(10_000).build()?;
    let domains = executor.topology().domains().len();
    let tables = (0..TABLES).map(|table| Table::load(&executor, table % domains));
    let tables = tables.collect::<Result<Vec<_>, _>>()?;

    // While a writer holds a table, its queries take up every worker, and a backlog builds.
    let writer = tables[0].rows.write().unwrap();
    let backlog =
        (0..executor.stats().workers + 100).map(|_| tables[0].sum(Class::Report, PLENTY, 1));
    let reports = backlog.collect::<Result<Vec<_>, _>>()?;
    while executor.stats().busy_workers < executor.stats().workers {
        std::thread::yield_now();
    }
    let abandoned = tables[1].sum(Class::Report, PLENTY, 1)?;
    let hurried = tables[2].sum(Class::Interactive, Duration::ZERO, 1)?;
    let faulty = tables[3].sum(Class::Interactive, PLENTY, 0)?;
    assert!(abandoned.cancel(), "it has not started, so it never will");

    // A future gathers the answers of several tables, and holds no worker while it waits.
    let parts = tables.iter().map(|table| table.sum(Class::Interactive, PLENTY, 2));
    let parts = parts.collect::<Result<Vec<_>, _>>()?;
    let total = executor.spawn_future((Class::Interactive, Instant::now()), async {
        let mut total = 0;
        for part in parts {
            total += part.await.expect("no part panics or is cancelled")?;
        }
        Answer::Ok(total)
    })?;
    drop(writer);

    assert_eq!(total.join()?, Ok(TABLES as u64 * (0..ROWS).step_by(2).sum::<u64>()));
    assert_eq!(hurried.join()?, Err(Expired));
    assert!(abandoned.join().is_err_and(|error| error.is_cancelled()));
    println!("The client of the faulty query is told: {}", faulty.join().unwrap_err());

    // The reports were admitted, so they all run. Nothing new is.
    executor.shutdown();
    for report in reports {
        assert_eq!(report.join()?, Ok((0..ROWS).sum()));
    }
    let late = executor.spawn((Class::Interactive, Instant::now()), || ());
    assert!(matches!(late, Err(SpawnError::ShutDown(_))));

    let stats = executor.stats();
    assert_eq!((stats.panicked, stats.cancelled, stats.channel.len), (1, 1, 0));
    executor.publish_metrics("queries");
    print!("{}", exporter.render());
    Ok(())
}
