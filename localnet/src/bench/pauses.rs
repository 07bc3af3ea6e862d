//! The times for which a node confirmed nothing, and which of them fell at a change of epoch.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use sheaf_client::Client;

use crate::patience::patiently;

/// For each node and slot, when the first and the last confirmation were heard.
#[derive(Default)]
pub struct Commits(BTreeMap<(usize, u64), [Duration; 2]>);

/// In milliseconds.
#[derive(Debug, Default, PartialEq, Serialize)]
pub struct Pauses {
    pub within_epochs: Option<f64>,
    /// For each change, the longest among the nodes.
    pub at_epoch_changes: Vec<f64>,
}

impl Commits {
    pub fn record(&mut self, node: usize, slot: u64, heard: Duration) {
        let [first, last] = self.0.entry((node, slot)).or_insert([heard; 2]);
        (*first, *last) = (heard.min(*first), heard.max(*last));
    }

    pub async fn pauses(&self, nodes: &[Client]) -> Result<Pauses> {
        let earliest = self.0.keys().map(|(_, slot)| *slot).min();
        let Some((node, earliest)) = nodes.first().zip(earliest) else { return Ok(Pauses::default()) };
        let mut first_slots = Vec::new();
        for epoch in (1..=patiently(|| node.status()).await?.epoch).rev() {
            match patiently(|| node.epoch(epoch)).await? {
                Some(opening) if opening.first_slot > earliest => first_slots.push(opening.first_slot),
                _ => break,
            }
        }
        first_slots.reverse();
        Ok(self.split_at(&first_slots))
    }

    fn split_at(&self, first_slots: &[u64]) -> Pauses {
        let epoch = |slot: &u64| first_slots.partition_point(|first| first <= slot);
        let (mut within, mut at_changes) = (None, BTreeMap::<usize, Duration>::new());
        for (((node, slot), [_, last]), ((next_node, next_slot), [first, _])) in
            self.0.iter().zip(self.0.iter().skip(1))
        {
            if node != next_node {
                continue;
            }
            let pause = first.saturating_sub(*last);
            if epoch(slot) == epoch(next_slot) {
                within = within.max(Some(pause));
            } else {
                let longest = at_changes.entry(epoch(next_slot)).or_default();
                *longest = pause.max(*longest);
            }
        }
        let millis = |pause: Duration| pause.as_micros() as f64 / 1000.0;
        Pauses {
            within_epochs: within.map(millis),
            at_epoch_changes: at_changes.into_values().map(millis).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_of_epoch_is_charged_with_the_slowest_nodes_pause() {
        let mut commits = Commits::default();
        let heard = [
            (0, 8, 0),
            (0, 9, 20),
            (0, 9, 25),
            (0, 11, 325),
            (0, 12, 365),
            (0, 20, 565),
            (1, 9, 900),
            (1, 10, 1250),
        ];
        for (node, slot, millis) in heard {
            commits.record(node, slot, Duration::from_millis(millis));
        }
        let expected = Pauses { within_epochs: Some(40.0), at_epoch_changes: vec![350.0, 200.0] };
        assert_eq!(commits.split_at(&[10, 20]), expected);
    }
}
