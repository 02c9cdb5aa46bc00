//! An axis: its range, its ticks, and where a value falls on it.

pub struct Axis {
    pub label: String,
    logarithmic: bool,
    /// Whether its values are whole numbers, such as threads.
    whole: bool,
}

impl Axis {
    /// From zero.
    pub fn linear(label: &str) -> Self {
        Self { label: label.into(), logarithmic: false, whole: false }
    }

    /// From zero, with no tick between two whole numbers.
    pub fn count(label: &str) -> Self {
        Self { whole: true, ..Self::linear(label) }
    }

    pub fn log(label: &str) -> Self {
        Self { label: format!("{label}, log scale"), logarithmic: true, whole: false }
    }

    /// Whether `value` has a place on such an axis.
    pub(super) fn admits(&self, value: f64) -> bool {
        if self.logarithmic { 1e-15..=1e15 } else { 0.0..=1e15 }.contains(&value)
    }

    /// The scale that holds `values`, which it admits.
    pub(super) fn fit(&self, values: impl Iterator<Item = f64>) -> Scale {
        let (least, most) = values.fold((1e15, 1e-15), |(a, b), v| (v.min(a), v.max(b)));
        let ticks = if self.logarithmic {
            let (low, high) = (least.min(most).log10().floor() as i32, most.log10().ceil() as i32);
            let steps: &[f64] = if high - low <= 3 { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let decades = (low..=high + 1).map(|power| 10f64.powi(power));
            let all: Vec<f64> =
                decades.flat_map(|ten| steps.iter().map(move |s| s * ten)).collect();
            let first = all.iter().rposition(|&tick| tick <= least.min(most)).unwrap_or(0);
            let last = all.iter().position(|&tick| tick >= most).unwrap_or(0).max(first + 1);
            all[first..=last].to_vec()
        } else {
            let rough = (most / 8.0).max(if self.whole { 1.0 } else { 1e-9 });
            let ten = 10f64.powf(rough.log10().floor());
            let step = [1.0, 2.0, 5.0].map(|s| s * ten).into_iter().find(|&step| step >= rough);
            let step = step.unwrap_or(10.0 * ten);
            (0..=(most / step).ceil() as u32).map(|tick| f64::from(tick) * step).collect()
        };
        Scale { ticks, logarithmic: self.logarithmic }
    }
}

pub(super) struct Scale {
    /// Ascending, from one end to the other. There are at least two.
    pub ticks: Vec<f64>,
    logarithmic: bool,
}

impl Scale {
    /// 0 at the low end, and 1 at the high end.
    pub fn place(&self, value: f64) -> f64 {
        let warp = |value: f64| if self.logarithmic { value.ln() } else { value };
        let (low, high) = (warp(self.ticks[0]), warp(self.ticks[self.ticks.len() - 1]));
        (warp(value) - low) / (high - low)
    }

    pub fn name(tick: f64) -> String {
        // A tick has at most two digits, and then the error of a multiplication.
        let short = |value: f64| format!("{value:.2e}").parse().unwrap_or(value);
        match short(tick) {
            1e6.. => format!("{}M", short(tick / 1e6)),
            1e4.. => format!("{}k", short(tick / 1e3)),
            tick @ (0.0 | 1e-4..) => tick.to_string(),
            tick => format!("{tick:e}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_tick_is_named_by_its_own_value() {
        for most in (-100..150).map(|power| 1.23f64.powi(power)) {
            for axis in [Axis::linear(""), Axis::count(""), Axis::log("")] {
                for tick in axis.fit([most / 70.0, most].into_iter()).ticks {
                    let name = Scale::name(tick);
                    let value: f64 = name.replace('k', "e3").replace('M', "e6").parse().unwrap();
                    assert!(
                        (value - tick).abs() <= 1e-9 * tick && name.len() < 12,
                        "{name}: {tick}"
                    );
                }
            }
        }
    }
}
