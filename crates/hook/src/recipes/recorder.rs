//! Putting what the program created among the app's recipes.

use pipewarm_ash::Error;
use pipewarm_recipe::Id;
use pipewarm_store::pack::Entries;

use super::inbox::Job;
use super::library::Link;
use super::marks::Marks;
use super::objects::Object;
use crate::shield::lock;

/// With this much unsaved, the disk is failing us, and memory is the program's.
const MOST_UNSAVED: u64 = 256 << 20;

pub(super) struct Recorder<'a> {
    pub(super) entries: &'a Entries,
    pub(super) marks: &'a Marks,
    pub(super) program: &'a [u8],
}

impl Recorder<'_> {
    /// Gives whether each pipeline that is new among the recipes is marked too.
    pub(super) fn record(&self, jobs: Vec<Job>) -> Result<bool, Error> {
        let (program, mut has_program, mut all_marked) = (Id::of(self.program), false, true);
        for job in jobs {
            let (pipeline, shard) = match job {
                Job::Pipeline(pipeline, shard) if self.entries.pending_bytes() < MOST_UNSAVED => {
                    (pipeline, shard)
                }
                Job::Pipeline(..) => continue,
                Job::Module(module) => {
                    let stored = module
                        .upgrade()
                        .filter(|it| self.entries.contains(&it.known.id.0));
                    stored.iter().for_each(|module| *lock(&module.bytes) = None);
                    continue;
                }
            };
            if !has_program && !self.entries.contains(&program.0) {
                self.entries.put(program.0, &[], self.program)?;
            }
            has_program = true;
            self.store(&pipeline)?;

            let id = pipeline.known.id;
            let link = Link::new(id, program);
            shard
                .iter()
                .for_each(|shard| self.marks.compiled(link, shard));
            if !self.entries.touch(&link.0) {
                self.entries.put(link.0, &[id.0, program.0], &[])?;
                all_marked &= self.marks.of(link).is_some();
            }
        }
        Ok(all_marked)
    }

    fn store(&self, object: &Object) -> Result<(), Error> {
        let Some(bytes) = lock(&object.bytes).take() else {
            return Ok(());
        };
        object.parts.iter().try_for_each(|part| self.store(part))?;
        if self.entries.contains(&object.known.id.0) {
            return Ok(());
        }
        let parts: Vec<_> = object.parts.iter().map(|part| part.known.id.0).collect();
        self.entries.put(object.known.id.0, &parts, &bytes)
    }
}
