//! Ratios and percentiles of interleaved rounds, which criterion does not give.

const ROUNDS: usize = 7;

pub fn percentile(mut samples: Vec<f64>, share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * share) as usize]
}

/// A name, and its measurement.
type Contender<'a> = (&'static str, &'a dyn Fn() -> f64);

/// Runs the contenders in turns, and prints each one's median and the first's ratio to it.
pub fn compare(title: &str, contenders: &[Contender]) {
    // Arguments that are not flags pick measurements by title, as with criterion.
    if std::env::args().skip(1).any(|word| !word.starts_with('-') && !title.contains(&word)) {
        return;
    }
    let round = |_| contenders.iter().map(|(_, measure)| measure()).collect::<Vec<_>>();
    let rounds: Vec<_> = (0..ROUNDS).map(round).collect();
    println!("{title} (measured, median of {ROUNDS} interleaved rounds)");
    for (index, (name, _)) in contenders.iter().enumerate() {
        let median = percentile(rounds.iter().map(|round| round[index]).collect(), 0.5);
        let ratios =
            |share| percentile(rounds.iter().map(|round| round[0] / round[index]).collect(), share);
        let [low, ratio, high] = [0.0, 0.5, 1.0].map(ratios);
        println!(
            "  {name:24}{median:8.2}   numaq is {ratio:.2} times that ({low:.2} to {high:.2})"
        );
    }
}
