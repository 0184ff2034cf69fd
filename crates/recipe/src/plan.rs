//! A pipeline with all that it is made from.

use std::collections::HashMap;
use std::sync::Arc;

use crate::device::Need;
use crate::error::{Damage, ensure};
use crate::id::{Id, Kind};
use crate::recipe::{Parts, Recipe};
use crate::{coherence, needs};

/// Libraries of libraries end here. Everything else is at most five deep.
pub(crate) const MAX_DEPTH: usize = 16;
/// The most bytes of recipes in one plan.
const MAX_BYTES: usize = 256 << 20;

/// The recipes of one pipeline, which are all there, and fit each other.
#[derive(Debug, Default)]
pub struct Plan {
    steps: Vec<Arc<Recipe>>,
    places: HashMap<Id, usize>,
    bytes: usize,
}

impl Plan {
    /// Gathers the pipeline `id` and its parts from `load`.
    ///
    /// # Errors
    ///
    /// One of them is missing, damaged or of the wrong kind, or they are nested too deeply.
    pub fn new(
        id: Id,
        load: &mut dyn FnMut(Id) -> Result<Arc<Recipe>, Damage>,
    ) -> Result<Self, Damage> {
        let mut plan = Self::default();
        plan.add(Kind::Pipeline, id, 0, load)?;
        Ok(plan)
    }

    fn add(
        &mut self,
        kind: Kind,
        id: Id,
        depth: usize,
        load: &mut dyn FnMut(Id) -> Result<Arc<Recipe>, Damage>,
    ) -> Result<(), Damage> {
        let within = |why: Damage| Damage(format!("{kind} {id}: {why}"));
        let planned = self
            .places
            .get(&id)
            .map(|place| Arc::clone(&self.steps[*place]));
        let is_new = planned.is_none();
        let recipe = planned.map_or_else(|| load(id).map_err(within), Ok)?;
        // A name is the hash of bytes that hold the parts' names, so this also rules out a cycle.
        ensure!(
            recipe.id() == id,
            "{kind} {id}: its bytes do not match its name"
        );
        ensure!(
            recipe.kind() == kind,
            "{kind} {id}: it is a {}",
            recipe.kind()
        );
        if !is_new {
            return Ok(());
        }
        ensure!(
            depth <= MAX_DEPTH,
            "its libraries are nested more than {MAX_DEPTH} deep"
        );
        self.bytes += recipe.size();
        ensure!(
            self.bytes <= MAX_BYTES,
            "its parts take more than {MAX_BYTES} bytes"
        );
        for (kind, part) in recipe.parts() {
            self.add(kind, part, depth + 1, load)?;
        }
        if let Some(node) = recipe.node() {
            coherence::check(node, Parts(&|id| self.find(id))).map_err(within)?;
        }
        self.places.insert(id, self.steps.len());
        self.steps.push(recipe);
        Ok(())
    }

    fn find(&self, id: Id) -> Option<&Recipe> {
        Some(&self.steps[*self.places.get(&id)?])
    }

    /// Each recipe once, after those that it names. The pipeline is the last.
    pub fn steps(&self) -> &[Arc<Recipe>] {
        &self.steps
    }

    /// All that a device must have to be given these recipes.
    pub fn needs(&self) -> Vec<Need> {
        let mut all = needs::Needs::default();
        for recipe in &self.steps {
            all.of_recipe(recipe, Parts(&|id| self.find(id)));
        }
        all.0
    }
}
