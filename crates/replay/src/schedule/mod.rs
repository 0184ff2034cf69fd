//! Which pipeline replay compiles next. It calls no driver, reads no clock and takes no lock.
//!
//! The order is: the successors of what the program has just asked for, then the labels that it has
//! put first, then the order in which the pipelines were given.

mod demand;
mod predictor;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

pub(crate) use demand::Demand;
use predictor::Predictor;

use crate::db::Label;

/// How far past the program replay looks along a route.
const LOOKAHEAD: usize = 128;
/// The same while pipelines that the program has put first are waiting.
const SHORT_LOOKAHEAD: usize = 8;
/// The pipelines that replay leaves to a program in a burst. It then compiles those while replay
/// compiles what follows, where it would otherwise only wait for replay.
const PROGRAMS_SHARE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// This driver had compiled it before. It only tells where the program is.
    Current,
    Pending,
    /// A worker has it.
    Active,
    Compiled,
    /// The device cannot make it.
    Skipped,
    Failed,
}

#[derive(Clone, Debug)]
pub(crate) struct Item {
    pub(crate) state: State,
    pub(crate) labels: Vec<Label>,
    /// A shard that it needs, once a worker has found that shard claimed.
    pub(crate) shard: Option<u64>,
}

/// The program's choice among labels.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selection {
    /// Pipelines that have all of these go first.
    pub first: Vec<Label>,
    /// Unless this is empty, a pipeline that has labels, and none of these, is left out.
    pub only: Vec<Label>,
}

impl Selection {
    pub(crate) fn admits(&self, item: &Item) -> bool {
        self.only.is_empty()
            || item.labels.is_empty()
            || self.only.iter().any(|label| item.labels.contains(label))
    }
}

impl Item {
    pub(crate) fn has_all(&self, labels: &[Label]) -> bool {
        labels.iter().all(|label| self.labels.contains(label))
    }

    pub(crate) fn is_unfinished(&self) -> bool {
        matches!(self.state, State::Pending | State::Active)
    }
}

/// Pipelines are named by their index in `items`.
#[derive(Default)]
pub(crate) struct Schedule {
    pub(crate) items: Vec<Item>,
    /// Whether to compile only successors and the labels that are first: what helps this launch.
    pub(crate) urgent_only: bool,
    predictor: Predictor,
    selection: Selection,
    /// The admitted pipelines that the program has put first, and the others.
    first: VecDeque<usize>,
    rest: VecDeque<usize>,
}

impl Schedule {
    /// Each route is the order in which one launch created pipelines. The most recent comes first.
    pub(crate) fn new(items: Vec<Item>, routes: Vec<Vec<u32>>, selection: Selection) -> Self {
        let mut schedule = Self {
            items,
            predictor: Predictor::new(routes),
            ..Self::default()
        };
        schedule.select(selection);
        schedule
    }

    pub(crate) fn selection(&self) -> &Selection {
        &self.selection
    }

    pub(crate) fn select(&mut self, selection: Selection) {
        let admitted = (0..self.items.len()).filter(|index| selection.admits(&self.items[*index]));
        (self.first, self.rest) = admitted.partition(|index| {
            !selection.first.is_empty() && self.items[*index].has_all(&selection.first)
        });
        self.selection = selection;
    }

    /// The program has asked for this pipeline.
    pub(crate) fn requested(&mut self, index: usize) {
        self.predictor.observe(index as u32);
    }

    /// Whether any pipeline that the selection admits is pending or active.
    pub(crate) fn has_unfinished(&mut self) -> bool {
        for queue in [&mut self.first, &mut self.rest] {
            while queue
                .front()
                .is_some_and(|index| !self.items[*index].is_unfinished())
            {
                queue.pop_front();
            }
        }
        !self.first.is_empty() || !self.rest.is_empty()
    }

    /// The pipeline to compile next, which is still `Pending`. `is_claimed` says whether a thread is
    /// compiling into a shard.
    pub(crate) fn next(
        &mut self,
        in_burst: bool,
        is_claimed: impl Fn(u64) -> bool,
    ) -> Option<usize> {
        if !self.has_unfinished() {
            return None;
        }
        let is_ready = |index: usize| {
            let item = &self.items[index];
            item.state == State::Pending
                && self.selection.admits(item)
                && !item.shard.is_some_and(&is_claimed)
        };
        let lookahead = if self.first.is_empty() {
            LOOKAHEAD
        } else {
            SHORT_LOOKAHEAD
        };
        let skip = if in_burst { PROGRAMS_SHARE } else { 0 };
        let rest = self.rest.iter().take_while(|_| !self.urgent_only);
        let mut queued = self.first.iter().chain(rest).copied();
        let successor = self.predictor.successor(lookahead, skip, is_ready);
        successor.or_else(|| queued.find(|index| is_ready(*index)))
    }
}
