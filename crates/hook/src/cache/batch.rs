//! One call's pipelines, created one at a time so that each can have its own shard, with the
//! results that Vulkan promises for the whole.

use ash::vk::{self, Handle, PipelineCreateFlags2KHR as Flags};
use pipewarm_ash::internal::CreateInfo;

/// The earlier pipeline of the batch that `info` derives from.
///
/// # Safety
///
/// `info` is valid.
unsafe fn base_of(info: &impl CreateInfo) -> Option<usize> {
    let index = usize::try_from(info.base_index()).ok()?;
    // SAFETY: the caller promises that `info` is valid.
    unsafe { info.has_flags(Flags::DERIVATIVE) }.then_some(index)
}

/// Whether [`one_by_one`] can keep the batch's meaning.
///
/// A derivative whose base is not created must stop being one, and its flag cannot be cleared in a
/// chained structure, which is the program's.
///
/// # Safety
///
/// `infos` are valid.
pub(crate) unsafe fn can_split<I: CreateInfo>(infos: &[I]) -> bool {
    // SAFETY: the caller promises that `infos` are valid.
    infos.iter().enumerate().all(|(index, info)| unsafe {
        base_of(info).is_none_or(|base| {
            base < index
                && (info.chained_flags().is_none()
                    || !infos[base].has_flags(Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED))
        })
    })
}

/// Fills `pipelines` with what `create` makes of each create info, and with null for each failure.
///
/// # Safety
///
/// `infos` are valid, and pass [`can_split`]. `pipelines` is as long, and all null.
pub(crate) unsafe fn one_by_one<I: CreateInfo>(
    infos: &[I],
    pipelines: &mut [vk::Pipeline],
    mut create: impl FnMut(&I) -> Result<vk::Pipeline, vk::Result>,
) -> vk::Result {
    let mut overall = vk::Result::SUCCESS;
    for (index, info) in infos.iter().enumerate() {
        // SAFETY: the caller promises that `infos` are valid.
        let (base, chained) = unsafe { (base_of(info), info.chained_flags().is_some()) };
        let created = match base.map(|base| pipelines[base]) {
            // The base failed with an error, which the call will return.
            Some(base) if base.is_null() && chained => Err(overall),
            Some(base) => create(&info.derived_from(base)),
            None => create(info),
        };
        match created {
            Ok(pipeline) => pipelines[index] = pipeline,
            Err(result) => {
                // The first error outranks `VK_PIPELINE_COMPILE_REQUIRED`, which is none.
                if overall.as_raw() >= 0 {
                    overall = result;
                }
                // SAFETY: the caller promises that `infos` are valid.
                if unsafe { info.has_flags(Flags::EARLY_RETURN_ON_FAILURE) } {
                    break;
                }
            }
        }
    }
    overall
}

#[cfg(test)]
mod tests {
    use vk::PipelineCreateFlags as Plain;

    use super::*;

    type Info<'a> = vk::ComputePipelineCreateInfo<'a>;
    const REQUIRED: vk::Result = vk::Result::PIPELINE_COMPILE_REQUIRED;
    const NO_MEMORY: vk::Result = vk::Result::ERROR_OUT_OF_HOST_MEMORY;

    /// The result, the handles, and what the driver was given.
    fn run<'a>(
        infos: &[Info<'a>],
        answers: &[Result<u64, vk::Result>],
    ) -> (vk::Result, Vec<u64>, Vec<Info<'a>>) {
        let (mut pipelines, mut seen) = (vec![vk::Pipeline::null(); infos.len()], Vec::new());
        // SAFETY: only flags and chains are read, and those are valid.
        let result = unsafe {
            assert!(can_split(infos));
            one_by_one(infos, &mut pipelines, |info| {
                seen.push(*info);
                answers[seen.len() - 1].map(vk::Pipeline::from_raw)
            })
        };
        (result, pipelines.iter().map(|p| p.as_raw()).collect(), seen)
    }

    #[test]
    fn a_failure_leaves_the_others_and_an_error_outranks_compile_required() {
        let answers = [Err(REQUIRED), Err(NO_MEMORY), Ok(7), Err(REQUIRED)];
        let (result, pipelines, _) = run(&[Info::default(); 4], &answers);
        assert_eq!((result, pipelines), (NO_MEMORY, vec![0, 0, 7, 0]));
    }

    #[test]
    fn only_the_failure_of_a_pipeline_that_asks_for_it_returns_early() {
        let early = Info::default().flags(Plain::EARLY_RETURN_ON_FAILURE);
        let infos = [early, Info::default(), early, Info::default()];
        let (result, pipelines, seen) = run(&infos, &[Ok(5), Err(REQUIRED), Err(REQUIRED)]);
        assert_eq!(
            (result, pipelines, seen.len()),
            (REQUIRED, vec![5, 0, 0, 0], 3)
        );
    }

    #[test]
    fn a_derivative_gets_the_handle_of_its_base_or_stops_being_one() {
        let derived = Info::default().flags(Plain::DERIVATIVE);
        let infos = [Info::default(), derived.base_pipeline_index(0)];
        let given = run(&infos, &[Ok(5), Ok(6)]).2[1];
        assert_eq!(given.base_pipeline_handle.as_raw(), 5);
        assert_eq!(
            (given.flags, given.base_pipeline_index),
            (Plain::DERIVATIVE, -1)
        );

        let (_, pipelines, seen) = run(&infos, &[Err(REQUIRED), Ok(6)]);
        assert_eq!((pipelines, seen[1].flags), (vec![0, 6], Plain::empty()));
    }

    #[test]
    fn a_derivative_by_chained_flags_stays_with_a_base_that_is_only_a_probe() {
        let mut flags = vk::PipelineCreateFlags2CreateInfoKHR::default().flags(Flags::DERIVATIVE);
        let derived = Info::default().base_pipeline_index(0).push_next(&mut flags);
        let probe = Info::default().flags(Plain::FAIL_ON_PIPELINE_COMPILE_REQUIRED);
        // SAFETY: as in `run`.
        assert!(!unsafe { can_split(&[probe, derived]) });
        let (result, pipelines, _) = run(&[Info::default(), derived], &[Err(NO_MEMORY)]);
        assert_eq!((result, pipelines), (NO_MEMORY, vec![0, 0]));
    }
}
