//! Loads a pipeline's recipe together with all of its dependencies.

use std::collections::HashMap;
use std::sync::Arc;

use crate::device::{FeatureFilter, Requirement};
use crate::error::{DecodeError, ensure};
use crate::id::{Id, Kind};
use crate::owned::OwnedCreateInfo;
use crate::recipe::{Body, Dependencies, Recipe};
use crate::shader_objects::SHADER_GROUP;
use crate::{requirements, validate};

/// The limit on nested libraries. Other dependencies are at most five deep.
pub(crate) const MAX_DEPTH: usize = 16;
/// The limit on the total size of one pipeline's recipes.
const MAX_BYTES: usize = 256 << 20;

/// A pipeline's recipe and all of its dependencies, validated against each other.
#[derive(Debug, Default)]
pub struct ResolvedPipeline {
    recipes: Vec<Arc<Recipe>>,
    indices: HashMap<Id, usize>,
    bytes: usize,
}

impl ResolvedPipeline {
    /// Loads the pipeline `id` and its dependencies through `load`.
    ///
    /// # Errors
    ///
    /// A recipe is missing, damaged or of the wrong kind, or libraries are nested too deeply.
    pub fn new(
        id: Id,
        load: &mut dyn FnMut(Id) -> Result<Arc<Recipe>, DecodeError>,
    ) -> Result<Self, DecodeError> {
        let mut resolved = Self::default();
        resolved.add(Kind::Pipeline, id, 0, load)?;
        Ok(resolved)
    }

    fn add(
        &mut self,
        kind: Kind,
        id: Id,
        depth: usize,
        load: &mut dyn FnMut(Id) -> Result<Arc<Recipe>, DecodeError>,
    ) -> Result<(), DecodeError> {
        let context = |why: DecodeError| DecodeError(format!("{kind} {id}: {why}"));
        let loaded = self
            .indices
            .get(&id)
            .map(|index| Arc::clone(&self.recipes[*index]));
        let is_new = loaded.is_none();
        let recipe = loaded.map_or_else(|| load(id).map_err(context), Ok)?;
        // A recipe's hash covers those of its dependencies, so this check also rules out a cycle.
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
        for (kind, dependency) in recipe.dependencies() {
            self.add(kind, dependency, depth + 1, load)?;
        }
        if let Some(node) = recipe.node() {
            validate::check(node, Dependencies(&|id| self.find(id))).map_err(context)?;
        }
        self.indices.insert(id, self.recipes.len());
        self.recipes.push(recipe);
        Ok(())
    }

    fn find(&self, id: Id) -> Option<&Recipe> {
        Some(&self.recipes[*self.indices.get(&id)?])
    }

    /// The recipes in creation order: each once, after its dependencies, with the pipeline last.
    pub fn recipes(&self) -> &[Arc<Recipe>] {
        &self.recipes
    }

    /// Builds the create info of one of the [recipes](Self::recipes), for the device of `filter`. `handle` gives the
    /// handle for each dependency. Inline code stays inline, unless that device takes only modules.
    pub fn create_info(
        &self,
        recipe: &Recipe,
        filter: &FeatureFilter,
        handle: &dyn Fn(Id) -> u64,
    ) -> OwnedCreateInfo {
        let takes_inline = recipe.node().is_some_and(|node| *node.def == SHADER_GROUP)
            || filter.supports(&Requirement::Any("maintenance5|graphicsPipelineLibrary"));
        recipe.create_info(handle, &|id| match &self.find(id)?.body {
            Body::Code(code, _) if takes_inline => Some(code),
            _ => None,
        })
    }

    /// Everything that a device must support to create these objects.
    pub fn requirements(&self) -> Vec<Requirement> {
        let mut all = requirements::Requirements::default();
        for recipe in &self.recipes {
            all.add_recipe(recipe, Dependencies(&|id| self.find(id)));
        }
        all.0
    }
}
