//! Which events make up each hardware counter on a given machine.

use std::collections::BTreeMap;

use super::RawEvent;
use super::event::Event;
use super::host::Host;
use super::table::{Table, tables};

/// The counters that a report is for. When events take turns on the PMU, those opened first go first.
const FIRST: [&str; 4] = ["remote_accesses", "cache_misses", "remote_cache", "remote_dram"];

/// A hardware counter: the sum of its events. Without any, this CPU has no known way to count it.
#[derive(Clone, Debug, Default)]
pub(super) struct Recipe {
    pub events: Vec<Event>,
    pub node_wide: bool,
    pub loads_only: bool,
}

#[derive(Debug)]
pub(super) struct Plan {
    pub recipes: BTreeMap<String, Recipe>,
    /// What stands in for `remote_accesses` if the kernel does not know its events.
    pub spare_remote: Option<Recipe>,
    pub caveats: Vec<String>,
}

impl Plan {
    pub fn new(host: &Host, extra: &[RawEvent]) -> Self {
        let of_thread = |events: &[Event]| Recipe {
            events: events.into(),
            node_wide: false,
            loads_only: matches!(events, [Event::LAST_LEVEL_READ_MISSES | Event::NODE_READ_MISSES]),
        };
        let last_level = match host.generic_misses_are_l1 {
            true => Event::LAST_LEVEL_READ_MISSES,
            false => Event::CACHE_MISSES,
        };
        let generic: [(&str, &[Event]); 10] = [
            ("cycles", &[Event::CYCLES]),
            ("instructions", &[Event::INSTRUCTIONS]),
            ("branch_misses", &[Event::BRANCH_MISSES]),
            ("l1_misses", &[Event::L1_READ_MISSES]),
            ("tlb_misses", &[Event::TLB_READ_MISSES]),
            ("cache_misses", &[last_level]),
            ("remote_accesses", &[Event::NODE_READ_MISSES]),
            ("local_dram", &[]),
            ("remote_dram", &[]),
            ("remote_cache", &[]),
        ];
        let mut recipes =
            BTreeMap::from(generic.map(|(name, events)| (name.into(), of_thread(events))));

        let table =
            host.model.as_ref().and_then(|cpu| tables().iter().find(|table| table.covers(cpu)));
        let mut spare_remote = None;
        if let Some(table) = table {
            let sum = |names: &[&str]| {
                let encodings = names.iter().filter_map(|&name| table.events.get(name)).flatten();
                Recipe {
                    events: encodings.map(|e| Event::raw(e.config, e.config1)).collect(),
                    node_wide: table.node_wide,
                    loads_only: table.loads_only.iter().any(|name| names.contains(&&**name)),
                }
            };
            let parts = sum(&["remote_dram", "remote_cache"]);
            recipes.insert("remote_accesses".into(), parts.clone());
            recipes.extend(table.events.keys().map(|name| (name.clone(), sum(&[name]))));
            let is_replaced = extra.iter().any(|raw| raw.name == "remote_accesses");
            spare_remote = (!is_replaced && !parts.events.is_empty()).then_some(parts);
        }
        recipes.extend(extra.iter().map(|raw| (raw.name.clone(), of_thread(&[raw.event]))));
        let caveats = table.map_or_else(|| generic_caveats(host), table_caveats);
        Self { recipes, spare_remote, caveats }
    }

    /// The events of every recipe, in the order in which to open them. Some come more than once.
    pub fn events(&self) -> impl Iterator<Item = Event> {
        let recipes = FIRST.iter().map(|&name| &self.recipes[name]).chain(self.recipes.values());
        recipes.flat_map(|recipe| recipe.events.iter().copied())
    }
}

fn table_caveats(table: &Table) -> Vec<String> {
    let status = if table.run_on_hardware { "also" } else { "never" };
    let origin = format!(
        "Raw events for {}, {status} checked on real hardware. Sources: {}.",
        table.name,
        table.sources.join("; ")
    );
    [origin].into_iter().chain(table.caveats.iter().cloned()).collect()
}

fn generic_caveats(host: &Host) -> Vec<String> {
    let misses = match host.generic_misses_are_l1 {
        true => "cache_misses is LLC-load-misses, which leaves out stores",
        false => "on AMD cache_misses counts L2 misses",
    };
    vec![
        "This CPU has no table of raw events, so the kernel's generic ones are used.".into(),
        format!("remote_accesses is node-load-misses, and {misses}."),
    ]
}
