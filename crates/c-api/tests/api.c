/* Every exported function, on a real driver. Usage: api DIR. Each case gets an app of its own. */
#define _POSIX_C_SOURCE 200809L

#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "gpu.h"
#include <pipewarm.h>

#define EXPECT(call, result) expect(call, PIPEWARM_RESULT_##result, __LINE__)
#define OK(call) EXPECT(call, OK)
#define INVALID(call, text) (EXPECT(call, INVALID_ARGUMENT), assert(error_has(text)))
#define NULL_IS(call, name) INVALID(call, "`" name "` is null")
#define UNTIL(condition) \
    for (int tries = 0; !(condition); tries++, nap()) assert(tries < 60000)

/* maintenance8 is newer than the headers. */
#define MAINTENANCE_8_FEATURES ((VkStructureType)1000574000)
#define INTERNALLY_SYNCHRONIZED_MERGE 0x8

static Gpu gpu;
static VkDeviceCreateInfo device_info;
static const char *dir;
/* Both are reset before each case. */
static PipewarmVulkan vulkan;
static PipewarmOptions options;

static void expect(PipewarmResult found, PipewarmResult expected, int line) {
    if (found != expected) {
        fprintf(stderr, "line %d: %d, not %d: %s\n", line, found, expected, pipewarm_last_error());
        abort();
    }
}

static int error_has(const char *text) { return strstr(pipewarm_last_error(), text) != NULL; }

static void nap(void) { nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL); }

static PipewarmCache *open_cache(void) {
    PipewarmCache *cache;
    OK(pipewarm_cache_open(&vulkan, &options, &cache));
    return cache;
}

static PipewarmReport report_of(const PipewarmCache *cache) {
    PipewarmReport report = {.size = sizeof report};
    OK(pipewarm_cache_report(cache, &report));
    return report;
}

/* Creates a pipeline with Vulkan's own call, and says whether the driver found it in `handle`. */
static int hit_in(VkPipelineCache handle, uint32_t factor) {
    VkPipelineCreationFeedback feedback = {0};
    VkPipelineCreationFeedbackCreateInfo request = {
        .sType = VK_STRUCTURE_TYPE_PIPELINE_CREATION_FEEDBACK_CREATE_INFO,
        .pPipelineCreationFeedback = &feedback,
    };
    Recipe recipe;
    VkPipeline pipeline;
    gpu_describe(&gpu, factor, &recipe);
    recipe.info.pNext = &request;
    assert(vkCreateComputePipelines(gpu.device, handle, 1, &recipe.info, NULL, &pipeline) == 0);
    vkDestroyPipeline(gpu.device, pipeline, NULL);
    return !!(feedback.flags & VK_PIPELINE_CREATION_FEEDBACK_APPLICATION_PIPELINE_CACHE_HIT_BIT);
}

static int hit(const PipewarmCache *cache, uint32_t factor) {
    return hit_in(pipewarm_cache_handle(cache), factor);
}

static void save_pipeline(uint32_t factor) {
    PipewarmCache *cache = open_cache();
    assert(!hit(cache, factor));
    OK(pipewarm_cache_close(cache));
}

static int is_saved(uint32_t factor) {
    PipewarmCache *cache = open_cache();
    int found = hit(cache, factor);
    OK(pipewarm_cache_discard(cache));
    return found;
}

static VkPipelineCache engines_cache_with(uint32_t factor) {
    VkPipelineCacheCreateInfo info = {.sType = VK_STRUCTURE_TYPE_PIPELINE_CACHE_CREATE_INFO};
    VkPipelineCache handle;
    assert(vkCreatePipelineCache(gpu.device, &info, NULL, &handle) == VK_SUCCESS);
    assert(!hit_in(handle, factor));
    return handle;
}

#include "api/arguments.h"
#include "api/cache.h"
#include "api/hook.h"
#include "api/shards.h"
#include "api/threads.h"

#include "api/linker.h"
#include "api/other_caches.h"

#define RUN(name) run(name, #name)

static void run(void (*test)(void), const char *name) {
    vulkan = (PipewarmVulkan){
        .size = sizeof vulkan,
        .get_instance_proc_addr = vkGetInstanceProcAddr,
        .instance = gpu.instance,
        .physical_device = gpu.physical_device,
        .device = gpu.device,
    };
    options = (PipewarmOptions){.size = sizeof options, .app = name, .dir = dir};
    fprintf(stderr, "%s\n", name);
    test();
}

int main(int count, char **arguments) {
    assert(count == 2);
    dir = arguments[1];
    struct {
        VkStructureType type;
        void *next;
        VkBool32 enabled;
    } maintenance8 = {MAINTENANCE_8_FEATURES, NULL, VK_TRUE};
    VkPhysicalDeviceGraphicsPipelineLibraryFeaturesEXT libraries = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_GRAPHICS_PIPELINE_LIBRARY_FEATURES_EXT,
        .pNext = &maintenance8,
        .graphicsPipelineLibrary = VK_TRUE,
    };
    VkPhysicalDeviceVulkan13Features features = {
        .sType = VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_VULKAN_1_3_FEATURES,
        .pNext = &libraries,
        .pipelineCreationCacheControl = VK_TRUE,
        .dynamicRendering = VK_TRUE,
    };
    const char *extensions[] = {
        "VK_KHR_maintenance8",
        "VK_KHR_pipeline_library",
        "VK_EXT_graphics_pipeline_library",
    };
    device_info = (VkDeviceCreateInfo){
        .sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO,
        .pNext = &features,
        .enabledExtensionCount = 3,
        .ppEnabledExtensionNames = extensions,
    };
    gpu_choose(&gpu);
    gpu_create_device(&gpu, &device_info);

    RUN(a_null_argument_is_an_error);
    RUN(a_null_field_or_a_missing_function_is_an_error);
    RUN(bad_values_are_errors);
    RUN(shorter_and_longer_inputs_work);
    RUN(shorter_and_longer_outputs_work);
    RUN(a_second_open_is_warm);
    RUN(options_take_effect);
    RUN(an_externally_synchronized_cache_needs_its_feature_and_exclusive_access);
    RUN(allocation_callbacks_are_used);
    RUN(the_helpers_create_and_count);
    RUN(the_linker_is_warm_on_a_blob_and_on_shards);
    RUN(the_linker_keeps_what_frames_may_use);
    RUN(the_linker_falls_back_and_names_mistakes);
    RUN(a_worker_finds_the_stored_and_its_own_are_saved);
    RUN(a_compaction_keeps_only_what_was_rebuilt);
    RUN(an_accepted_model_reaches_the_driver_and_no_other);
    RUN(merges_leave_their_sources_usable);
    RUN(a_raw_blob_is_imported);
    RUN(confirming_ends_the_guarded_span);
    RUN(each_key_has_a_shard_that_lasts);
    RUN(the_sharded_helpers_create_and_count);
    RUN(a_background_open_is_warm);
    RUN(autosave_writes_without_being_asked);
    RUN(a_flusher_works_before_during_and_after_its_cache);
    RUN(a_warm_up_compiles_what_was_recorded_and_shipped);
    RUN(a_cancelled_warm_up_starts_no_more_keys);
    RUN(the_hook_caches_a_program_that_passes_no_cache);
    RUN(a_loading_screen_steers_replay);
    RUN(labels_choose_what_is_replayed_and_the_counts_give_the_cause);
    RUN(shipped_shards_make_a_first_start_warm);
    RUN(a_hook_that_fails_leaves_the_loaders_function);
    RUN(the_log_callback_is_never_called_once_cleared);

    gpu_destroy(&gpu);
    return EXIT_SUCCESS;
}
