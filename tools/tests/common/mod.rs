//! Runs the tool as a user does.
// Each test file uses a part of it.
#![allow(dead_code)]

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

/// Words are split at spaces; an underscore stands for a space within a word.
pub fn command(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_numaq"));
    command.args(line.split(' ').map(|word| word.replace('_', " ")));
    command
}

pub fn stdout(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

pub fn json_of(command: &mut Command) -> Value {
    let report: Value =
        serde_json::from_str(&stdout(command.arg("--json").output().unwrap())).unwrap();
    assert_eq!(report["schema"], 1);
    report
}

pub fn json(line: &str) -> Value {
    json_of(&mut command(line))
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// A folder in which the tool runs. Its lines are split at spaces.
pub struct Desk(pub TempDir);

impl Desk {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_numaq"));
        command.current_dir(&self.0).args(line.split(' '));
        command
    }

    /// The standard output and the standard error of a run that succeeds.
    pub fn run(&self, line: &str) -> (String, String) {
        let output = self.command(line).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr).into_owned();
        (stdout(output), errors)
    }

    pub fn json(&self, line: &str) -> Value {
        json_of(&mut self.command(line))
    }

    pub fn fails(&self, line: &str, code: i32, message: &str) {
        let output = self.command(line).output().unwrap();
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(code) && error.contains(message), "{line}: {error}");
    }

    /// Kills the tool once it has begun a step whose line starts like this.
    pub fn kill_at(&self, line: &str, step: &str) {
        let mut child =
            self.command(line).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut progress = BufReader::new(child.stderr.take().unwrap()).lines();
        assert!(progress.any(|line| line.unwrap().starts_with(step)));
        child.kill().unwrap();
        child.wait().unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    pub fn saved(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }
}

/// The cells under one header of a CSV text.
pub fn column(csv: &str, header: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let place = reader.headers().unwrap().iter().position(|name| name == header).expect(header);
    reader.records().map(|row| row.unwrap()[place].into()).collect()
}
