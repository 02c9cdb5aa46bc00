//! Other systems count nothing.

use std::io::{self, ErrorKind};

use super::counts::Sample;
use super::event::Event;
use crate::NodeId;

#[derive(Debug)]
pub(super) enum Descriptor {}

impl Descriptor {
    pub fn open(_event: Event) -> io::Result<Self> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn set_enabled(&mut self, _enabled: bool) -> io::Result<()> {
        match *self {}
    }

    pub fn read(&mut self) -> io::Result<Sample> {
        match *self {}
    }
}

pub(super) fn faults_and_switches() -> io::Result<[u64; 2]> {
    Err(ErrorKind::Unsupported.into())
}

pub(super) fn current_node() -> Option<NodeId> {
    None
}
