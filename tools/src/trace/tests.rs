use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

fn read_with(bytes: &[u8], columns: &str) -> Result<Schedule> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("jobs.csv");
    std::fs::write(&path, bytes)?;
    let columns = if columns.is_empty() { Columns::default() } else { columns.parse().unwrap() };
    Schedule::read(&path, &columns)
}

fn read(text: &str) -> Schedule {
    read_with(text.as_bytes(), "").unwrap_or_else(|error| panic!("{text}: {error:#}"))
}

fn of_keys(keys: impl IntoIterator<Item = i64>) -> Schedule {
    read(&keys.into_iter().fold("key".into(), |text: String, key| format!("{text}\n{key}")))
}

fn ranks_of(trace: &Trace) -> Vec<u32> {
    let least = trace.keys.iter().min().unwrap();
    trace.keys.iter().map(|key| key - least).collect()
}

/// How a table is saved.
#[derive(Clone, Debug)]
struct Form {
    delimiter: char,
    line_end: &'static str,
    title: &'static str,
    headers: [&'static str; 3],
    /// Where the first column goes.
    turn: usize,
    has_commas: bool,
    has_quotes: bool,
    has_empty_rows: bool,
    has_dates: bool,
    encoding: u8,
    is_packed: bool,
}

fn form() -> impl Strategy<Value = Form> {
    use prop::sample::select;
    let titles = vec!["", "Key", "sep=;", "key, time and work", "\"Jobs; of Zürich\n\n# 2024"];
    let headers = vec![["key", "time", "work"], ["KEY", " Time ", "wOrk"]];
    let texts = (select(vec!["\n", "\r\n", "\r"]), select(titles), select(headers));
    (select(vec![',', ';', '\t']), texts, 0..4usize, any::<[bool; 5]>(), 0..4u8).prop_map(
        |(delimiter, (line_end, title, headers), turn, flags, encoding)| {
            let [has_commas, has_quotes, has_empty_rows, has_dates, is_packed] = flags;
            Form {
                delimiter,
                line_end,
                title,
                headers,
                turn,
                has_commas,
                has_quotes,
                has_empty_rows,
                has_dates,
                encoding,
                is_packed,
            }
        },
    )
}

/// A job's key in hundredths, its time in microseconds and its work in tenths.
type Job = (i64, i64, u32);

impl Form {
    fn row(&self, mut cells: [String; 4]) -> String {
        cells.rotate_left(self.turn);
        let quote = |cell: String| match self.has_quotes || cell.contains([self.delimiter, '\n']) {
            true => format!("\"{}\"", cell.replace('"', "\"\"")),
            false => cell,
        };
        let empty =
            if self.has_empty_rows { format!("{0}{0}\n\n", self.delimiter) } else { "".into() };
        format!("{}\n{empty}", cells.map(quote).join(&self.delimiter.to_string()))
    }

    fn save(&self, jobs: &[Job]) -> Vec<u8> {
        let [key, time, work] = self.headers;
        let mut text =
            format!("{}\n{}", self.title, self.row([key, time, work, "note"].map(Into::into)));
        for &(key, micros, work) in jobs {
            let time = match self.has_dates {
                true => jiff::Timestamp::from_microsecond(1_700_000_000_000_000 + micros)
                    .unwrap()
                    .to_string(),
                false => format!("{}.{:06}", micros / 1_000_000, micros % 1_000_000),
            };
            let cells =
                [(key as f64 / 100.0).to_string(), time, (f64::from(work) / 10.0).to_string()];
            let [key, time, work] =
                cells.map(|cell| cell.replace('.', if self.has_commas { "," } else { "." }));
            text += &self.row([key, time, work, "a, \"b\";\tc\nd".into()]);
        }
        let text = text.replace('\n', self.line_end);
        let marked = format!("\u{feff}{text}");
        let bytes = match self.encoding {
            0 => text.into_bytes(),
            1 => marked.into_bytes(),
            2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        };
        let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
        packed.write_all(&bytes).unwrap();
        if self.is_packed { packed.finish().unwrap() } else { bytes }
    }
}

fn jobs() -> impl Strategy<Value = Vec<Job>> {
    let key = prop_oneof![0..3i64, -1_000_000..1_000_000i64];
    prop::collection::vec((key, 1..3_000_000i64, 0..50_000u32), 2..40).prop_map(|mut jobs| {
        (1..jobs.len()).for_each(|row| jobs[row].1 += jobs[row - 1].1);
        jobs
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(33), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_form_of_a_table_reads_as_the_clean_one(jobs in jobs(), form in form()) {
        let rows = jobs.iter().map(|(key, time, work)| format!("\n{key},{time},{work}"));
        let clean = read(&format!("key,time,work{}", String::from_iter(rows)));
        prop_assert_eq!(&read_with(&form.save(&jobs), "").unwrap(), &clean);

        let (span, gaps) = ((jobs[jobs.len() - 1].1 - jobs[0].1) as f64, (jobs.len() - 1) as f64);
        let mean_work = jobs.iter().map(|job| f64::from(job.2)).sum::<f64>() / jobs.len() as f64;
        for (row, &(key, time, work)) in jobs.iter().enumerate() {
            for (other, job) in jobs.iter().enumerate() {
                prop_assert_eq!(clean.trace.keys[row].cmp(&clean.trace.keys[other]), key.cmp(&job.0));
            }
            let due = (time - jobs[0].1) as f64 / span * gaps;
            prop_assert!((clean.times.as_ref().unwrap()[row] - due).abs() < 1e-4);
            let share = f64::from(clean.work.as_ref().unwrap()[row]);
            prop_assert!((share * mean_work - f64::from(work)).abs() <= 1e-4 * mean_work);
        }
    }

    #[test]
    fn a_damaged_table_is_read_or_refused_with_a_line(rows in r#"([0-9][0-9.,;"eTZ:# -]{0,9}\n?){0,6}"#) {
        match read_with(format!("key;time\n{rows}").as_bytes(), "") {
            Ok(schedule) => prop_assert!(schedule.times.unwrap().is_sorted()),
            Err(error) => prop_assert!(format!("{error:#}").contains(": line "), "{error:#}"),
        }
    }
}

#[test]
fn numbers_are_read_as_their_column_shows() {
    for text in [
        "key\n1,5\n0,25\n1000",
        "id;key\na;1.500\nb;0,5\nc;1.000.000",
        "id,key\na,\"1,500\"\nb,999.5\nc,inf",
        "id,key\na,1.500\nb,1\nc,2",
        "id;key\na;2,500\nb;1,125\nc;3,000",
        "id,key\na,5\n# workers,16\n#again\n\u{feff}id,key\n#1,4\nc,6",
        "key;work\n1,500;0,5\n1;1\n2;1",
        "key\n1700000000000000002\n1700000000000000001\n1700000000000000003",
        "key\n2024-01-01T12:00:00Z\n2024-01-01T12:30:00+01:00\n2024-01-01T12:00:00.001Z",
        "# key, id\n5, a\n# a remark\n4, b\n# key, id\n \"6\", c",
    ] {
        assert_eq!(ranks_of(&read(text).trace), [1, 0, 2], "{text}");
    }
}

#[test]
fn what_is_unclear_is_refused_with_its_line_and_its_cause() {
    for (text, message) in [
        ("", "it is empty"),
        ("Jobs\n\na,b\n1,2", "line 3: no header is \"key\" among \"a\", \"b\""),
        ("key\n\n", "no jobs under it"),
        ("Jobs\nKey,KEY\n1,2", "line 2: several headers"),
        ("key,id\n1,a\n\n\"1,234\",b", "line 4: \"key\" is \"1,234\", which is ambiguous"),
        ("key;id\n1.234;a\n7;b", "line 2: \"key\" is \"1.234\", which is ambiguous"),
        ("key;id\n1.5;a\n2,5;b", "line 3: \"key\" is \"2,5\", which has another decimal sign"),
        ("key,id\n1,\"a\nb\"\n2,5,b", "line 4: it has 3 cells"),
        ("key,id\r\n1,a\r\n,b", "line 3: \"key\" is empty"),
        ("key,id\n1,\"a\n2,b\n3,c", "line 2: a quote is opened"),
        ("id,key\n\"5 inch,1\nb,2\n\"6 inch,3\nd,4", "line 2: a quote is opened"),
        ("key\n1\n#N/A", "line 3: \"key\" is \"#N/A\""),
        ("id;key\n#1;5\n#2;", "line 3: \"key\" is empty"),
        (
            "key,time\n1,23:59:59\n2,00:00:01",
            "line 3: \"time\" is \"00:00:01\", which may be of the next",
        ),
        ("key\n1\nNaN", "line 3: \"key\" is \"NaN\""),
        (
            "key,time\n1,01/02/2024",
            "line 2: \"time\" is \"01/02/2024\", which is no number, and as a date",
        ),
        ("key,time\n1,2024-01-01T00:00Z\n2,2024-01-01T01:00", "line 3: \"time\" is"),
        ("key,time\n1,5\n2,2024-01-01", "line 3: \"time\" is \"2024-01-01\", which is a time"),
        ("key,time\n1,5\n2,5", "they have no rate"),
        ("key,time\n1,5\n2,inf", "line 3: \"time\" is \"inf\""),
        ("key,work\n1,5\n2,-1", "line 3: \"work\" is \"-1\", which is below 0"),
        ("{\"schema\": 1, \"tails\": []}", "it is the results of `numaq reproduce`"),
    ] {
        let error = format!("{:#}", read_with(text.as_bytes(), "").unwrap_err());
        assert!(error.contains(message), "{text}: {error}");
    }
    let error = read_with(&b"1\n".repeat(MAX_LINES + 1), "").unwrap_err();
    assert!(format!("{error:#}").contains("limit of 10000000 lines"));
}

#[test]
fn columns_can_be_named_and_turned_off() {
    let text = b"time,\"Due, in s\",sent\nx,2,20\ny,1,10";
    let schedule = read_with(text, "key=due, in s,time=sent").unwrap();
    assert!(schedule.was_sorted && ranks_of(&schedule.trace) == [0, 1]);
    assert_eq!(read_with(text, "key=sent,time=").unwrap().times, None);
    let error = read_with(text, "key=sent,time=,work=runtime").unwrap_err();
    assert!(format!("{error:#}").contains("line 1: no header is \"runtime\""));
    for text in ["deadline", "kye=a", "key=a,key=b", "key="] {
        assert!(text.parse::<Columns>().is_err(), "{text}");
    }
}

#[test]
fn keys_with_a_trend_go_on_after_the_last_row_and_others_repeat() {
    let passes = |trace: &Trace| Vec::from_iter((0..3000).map(|row| i64::from(trace.key(row))));
    for step in [7, -7] {
        let keys = passes(&of_keys((0..1000).map(|row| row * step)).trace);
        assert!(keys.windows(2).all(|pair| pair[1] - pair[0] == step.signum()));
    }
    let deadlines = passes(&of_keys((0..1000).map(|row| row + row * row % 97)).trace);
    assert!((0..2900).all(|row| deadlines[row] < deadlines[row + 100]));
    let classes = passes(&of_keys((0..1000).map(|row| row * row % 7)).trace);
    assert_eq!(classes[..2000], classes[1000..]);
}

#[test]
fn the_urgent_jobs_are_those_that_go_first() {
    let urgent = |key: fn(i64) -> i64| of_keys((0..900).map(key)).is_urgent;
    let every = |step| Vec::from_iter((0..900).map(|row| row % step == 0));
    assert_eq!(urgent(|row| row % 3), every(3));
    assert_eq!(urgent(|row| (row % 10).min(1)), every(10));
    assert_eq!(urgent(|row| row + if row % 3 == 0 { 0 } else { 20 })[50..850], every(3)[50..850]);
    assert!(urgent(|_| 5).iter().all(|&is_urgent| is_urgent));
}

#[test]
fn every_row_is_pushed_once_and_about_in_its_place_however_fast_each_thread_is() {
    let trace = Box::leak(of_keys(0..50).trace.into());
    for (take_turns, most_astray) in [(true, 0), (false, 3 * 64 * 7)] {
        let mut feeds = Feed::deal(trace, 3, 10, take_turns);
        let mut keys = Vec::from_iter((0..10).map(|row| feeds[row % 3].first()));
        // The threads end with nothing in hand.
        keys.extend(
            [0, 0, 0, 1, 0, 0, 2, 0, 1].repeat(64 * 5).into_iter().map(|t| feeds[t].later()),
        );
        let rows = keys.iter().map(|key| key - FIRST_KEY.0);
        assert!(rows.clone().zip(0..).all(|(row, place)| row.abs_diff(place) <= most_astray));
        let mut rows = Vec::from_iter(rows);
        rows.sort_unstable();
        assert!(rows.into_iter().eq(0..keys.len() as u32));
    }
}
