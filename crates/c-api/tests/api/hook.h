/* The hook, used as volk uses it: every function comes from the pointer that it gives. */

#define FROM(get, owner, name) ((PFN_##name)get(owner, #name))

/* What the next start does once it has a device, if anything. */
static void (*loading_screen)(PipewarmHook *hook);

/* One start of a program that passes no cache. Returns whether the driver reported a hit. */
static int start_through(PFN_vkGetInstanceProcAddr get, PipewarmHook *hook, PipewarmResult flushed) {
    Gpu own = {0};
    VkApplicationInfo app = {.sType = VK_STRUCTURE_TYPE_APPLICATION_INFO, .apiVersion = GPU_API_VERSION};
    VkInstanceCreateInfo instance = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO, .pApplicationInfo = &app};
    assert(FROM(get, NULL, vkCreateInstance)(&instance, NULL, &own.instance) == VK_SUCCESS);
    uint32_t count = 1;
    assert(FROM(get, own.instance, vkEnumeratePhysicalDevices)(own.instance, &count, &own.physical_device) >= 0);
    VkDeviceQueueCreateInfo queue = {
        .sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO, .queueCount = 1, .pQueuePriorities = &(float){1}};
    VkDeviceCreateInfo device = {
        .sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO, .queueCreateInfoCount = 1, .pQueueCreateInfos = &queue};
    assert(FROM(get, own.instance, vkCreateDevice)(own.physical_device, &device, NULL, &own.device) == VK_SUCCESS);
    PFN_vkGetDeviceProcAddr of_device = FROM(get, own.instance, vkGetDeviceProcAddr);
    assert(of_device(own.device, "vkCmdDraw") == vkGetDeviceProcAddr(own.device, "vkCmdDraw"));

    if (loading_screen) loading_screen(hook);
    loading_screen = NULL;

    /* An empty compute shader. */
    static const uint32_t code[] = {
        0x07230203, 0x10000, 0, 5, 0, 0x20011, 1, 0x3000e, 0, 1, 0x5000f, 5, 1, 0x6e69616d, 0, 0x60010, 1, 17, 1, 1, 1,
        0x20013, 2, 0x30021, 3, 2, 0x50036, 2, 1, 0, 3, 0x200f8, 4, 0x100fd, 0x10038};
    VkShaderModuleCreateInfo shader = {
        .sType = VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO, .codeSize = sizeof code, .pCode = code};
    assert(FROM(of_device, own.device, vkCreateShaderModule)(own.device, &shader, NULL, &own.shader) == VK_SUCCESS);
    VkPipelineLayoutCreateInfo layout = {.sType = VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO};
    assert(FROM(of_device, own.device, vkCreatePipelineLayout)(own.device, &layout, NULL, &own.layout) == VK_SUCCESS);

    VkPipelineCreationFeedback feedback = {0};
    Recipe recipe;
    VkPipeline pipeline;
    gpu_describe(&own, 1, &recipe);
    recipe.info.pNext = &(VkPipelineCreationFeedbackCreateInfo){
        .sType = VK_STRUCTURE_TYPE_PIPELINE_CREATION_FEEDBACK_CREATE_INFO, .pPipelineCreationFeedback = &feedback};
    assert(FROM(of_device, own.device, vkCreateComputePipelines)(own.device, VK_NULL_HANDLE, 1, &recipe.info, NULL,
                                                                 &pipeline) == VK_SUCCESS);
    if (hook) {
        OK(pipewarm_hook_confirm(hook));
        expect(pipewarm_hook_flush(hook), flushed, __LINE__);
    }
    FROM(of_device, own.device, vkDestroyPipeline)(own.device, pipeline, NULL);
    FROM(of_device, own.device, vkDestroyPipelineLayout)(own.device, own.layout, NULL);
    FROM(of_device, own.device, vkDestroyShaderModule)(own.device, own.shader, NULL);
    FROM(of_device, own.device, vkDestroyDevice)(own.device, NULL);
    FROM(get, own.instance, vkDestroyInstance)(own.instance, NULL);
    return !!(feedback.flags & VK_PIPELINE_CREATION_FEEDBACK_APPLICATION_PIPELINE_CACHE_HIT_BIT);
}

static void the_hook_caches_a_program_that_passes_no_cache(void) {
    PFN_vkGetInstanceProcAddr get = vkGetInstanceProcAddr;
    PipewarmHook *hook;
    PipewarmReport cold = {.size = sizeof cold}, warm = cold;
    PipewarmHookCounts counts = {.size = sizeof counts};
    options.autosave_ms = 600000;
    OK(pipewarm_hook(&get, &options, &hook));
    EXPECT(pipewarm_hook_report(hook, &cold), NOT_READY);
    OK(pipewarm_hook_replay_check_shipped(hook));

    assert(!start_through(get, hook, PIPEWARM_RESULT_OK));
    OK(pipewarm_hook_report(hook, &cold));
    assert(start_through(get, hook, PIPEWARM_RESULT_UNCHANGED));
    OK(pipewarm_hook_report(hook, &warm));
    assert(!strncmp(cold.text, "cold", 4) && warm.reason == PIPEWARM_REASON_NONE);
    OK(pipewarm_hook_counts(hook, &counts));
    assert(counts.pipelines == 2 && counts.from_shards == 1 && counts.time_ns > counts.compile_time_ns);
    OK(pipewarm_hook_release(hook));

    get = vkGetInstanceProcAddr;
    OK(pipewarm_hook(&get, &options, NULL));
    assert(start_through(get, NULL, PIPEWARM_RESULT_OK));
}

static void expect_progress(PipewarmHook *hook, uint64_t done, uint32_t finished) {
    PipewarmReplayProgress progress = {.size = sizeof progress};
    OK(pipewarm_hook_replay_wait(hook));
    OK(pipewarm_hook_replay_progress(hook, &progress));
    assert(progress.total == 1 && progress.done == done && progress.finished == finished);
    assert(progress.skipped == 0 && progress.failed == 0);
}

static void cancelling_screen(PipewarmHook *hook) {
    expect_progress(hook, 0, 0);
    OK(pipewarm_hook_replay_cancel(hook));
    expect_progress(hook, 0, 1);
}

static void resuming_screen(PipewarmHook *hook) {
    OK(pipewarm_hook_replay_resume(hook));
    expect_progress(hook, 1, 1);
}

static void a_loading_screen_steers_replay(void) {
    void (*screens[])(PipewarmHook *) = {NULL, cancelling_screen, resuming_screen};
    PipewarmReplayOptions replay = {.size = sizeof replay, .threads = 1, .shipped_recipes = "no such file"};
    options.autosave_ms = 600000;
    for (int start = 0; start < 3; start++) {
        PFN_vkGetInstanceProcAddr get = vkGetInstanceProcAddr;
        PipewarmHook *hook;
        /* Each start has the recipes, and no shard. */
        options.content_version = start;
        OK(pipewarm_hook_with(&get, &options, &replay, &hook));
        EXPECT(pipewarm_hook_replay_check_shipped(hook), BAD_FILE);
        assert(strstr(pipewarm_last_error(), "no such file"));
        OK(pipewarm_hook_replay_pause(hook));
        loading_screen = screens[start];
        assert(start_through(get, hook, PIPEWARM_RESULT_OK) == (start == 2));
        OK(pipewarm_hook_release(hook));
    }
    PFN_vkGetInstanceProcAddr get = vkGetInstanceProcAddr;
    NULL_IS(pipewarm_hook_with(&get, &options, NULL, NULL), "replay_options");
    replay.flags = 0x100;
    EXPECT(pipewarm_hook_with(&get, &options, &replay, NULL), INVALID_ARGUMENT);
    NULL_IS(pipewarm_hook_replay_wait(NULL), "hook");
}

static const char *const FOREST[] = {"forest"}, *const DESERT[] = {"desert"};

static void waiting_screen(PipewarmHook *hook) {
    OK(pipewarm_hook_replay_wait(hook));
}

static void choosing_screen(PipewarmHook *hook) {
    PipewarmReplayProgress progress = {.size = sizeof progress};
    OK(pipewarm_hook_replay_wait(hook));
    OK(pipewarm_hook_replay_progress(hook, &progress));
    assert(progress.total == 0 && progress.finished);
    OK(pipewarm_hook_replay_restrict(hook, NULL, 0));
    OK(pipewarm_hook_replay_prioritize(hook, DESERT, 1));
    OK(pipewarm_hook_replay_set_pace(hook, PIPEWARM_PACE_LOADING));
    OK(pipewarm_hook_replay_wait_for(hook, FOREST, 1));
    OK(pipewarm_hook_replay_progress_of(hook, FOREST, 1, &progress));
    assert(progress.total == 1 && progress.done == 1 && progress.finished);
    OK(pipewarm_hook_replay_progress_of(hook, DESERT, 1, &progress));
    assert(progress.total == 0);
}

static void labels_choose_what_is_replayed_and_the_counts_give_the_cause(void) {
    options.autosave_ms = 600000;
    for (int start = 0; start < 3; start++) {
        PFN_vkGetInstanceProcAddr get = vkGetInstanceProcAddr;
        PipewarmHookCounts counts = {.size = sizeof counts};
        PipewarmHook *hook;
        /* Each start has the recipes, and no shard. */
        options.content_version = start;
        OK(pipewarm_hook(&get, &options, &hook));
        OK(pipewarm_hook_set_labels(hook, FOREST, 1));
        OK(pipewarm_hook_replay_restrict(hook, DESERT, 1));
        loading_screen = start == 2 ? choosing_screen : waiting_screen;
        assert(start_through(get, hook, PIPEWARM_RESULT_OK) == (start == 2));
        OK(pipewarm_hook_counts(hook, &counts));
        assert(counts.never_recorded == (start == 0) && counts.not_replayed == (start == 1));
        assert(counts.not_replayed_reason == (start == 1 ? PIPEWARM_NOT_REPLAYED_LEFT_OUT : 0));
        NULL_IS(pipewarm_hook_set_labels(hook, NULL, 1), "labels");
        EXPECT(pipewarm_hook_replay_set_pace(hook, 2), INVALID_ARGUMENT);
        OK(pipewarm_hook_release(hook));
    }
}

static void shipped_shards_make_a_first_start_warm(void) {
    PFN_vkGetInstanceProcAddr get = vkGetInstanceProcAddr;
    PipewarmHook *studio, *player;
    PipewarmReport report = {.size = sizeof report};
    options.autosave_ms = 600000;
    OK(pipewarm_hook(&get, &options, &studio));
    assert(!start_through(get, studio, PIPEWARM_RESULT_OK));
    OK(pipewarm_hook_report(studio, &report));

    /* A folder's only pack is what export-shards would write. */
    const char *files[] = {"no such file", report.path};
    PipewarmReplayOptions replay = {.size = sizeof replay, .shipped_shards = files, .shipped_shard_count = 2};
    options.name = "player";
    options.autosave_ms = 0;
    options.flags = PIPEWARM_OPTION_READ_ONLY;
    get = vkGetInstanceProcAddr;
    OK(pipewarm_hook_with(&get, &options, &replay, &player));
    EXPECT(pipewarm_hook_replay_check_shipped(player), BAD_FILE);
    assert(strstr(pipewarm_last_error(), "no such file"));
    assert(start_through(get, player, PIPEWARM_RESULT_SKIPPED));
    OK(pipewarm_hook_report(player, &report));
    assert(report.reason == PIPEWARM_REASON_NONE && !strcmp(report.path, files[1]));
    OK(pipewarm_hook_release(player));

    files[0] = files[1];
    get = vkGetInstanceProcAddr;
    OK(pipewarm_hook_with(&get, &options, &replay, &player));
    OK(pipewarm_hook_replay_check_shipped(player));
    OK(pipewarm_hook_release(player));
    OK(pipewarm_hook_release(studio));

    files[0] = "no such file";
    files[1] = NULL;
    NULL_IS(pipewarm_hook_with(&get, &options, &replay, NULL), "replay_options->shipped_shards");
    replay.shipped_shards = NULL;
    NULL_IS(pipewarm_hook_with(&get, &options, &replay, NULL), "replay_options->shipped_shards");
}

static void a_hook_that_fails_leaves_the_loaders_function(void) {
    PFN_vkGetInstanceProcAddr get = NULL;
    PipewarmHook *hook;
    NULL_IS(pipewarm_hook(NULL, &options, &hook), "get_instance_proc_addr");
    NULL_IS(pipewarm_hook(&get, &options, &hook), "*get_instance_proc_addr");
    get = vkGetInstanceProcAddr;
    options.app = " ";
    EXPECT(pipewarm_hook(&get, &options, &hook), INVALID_ARGUMENT);
    assert(get == vkGetInstanceProcAddr && hook == NULL);
    NULL_IS(pipewarm_hook_flush(hook), "hook");
}
