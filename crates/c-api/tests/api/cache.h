/* Cases for api.c: one cache, from open to close. */

static void a_second_open_is_warm(void) {
    PipewarmCache *cache = open_cache();
    PipewarmReport report = report_of(cache);
    assert(report.reason == PIPEWARM_REASON_NO_FILE && report.bytes == 0);
    assert(strcmp(report.text, "cold: no file") == 0);
    /* The folder's name is not UTF-8, and comes back as it was given. */
    assert(strncmp(report.path, dir, strlen(dir)) == 0);
    assert(!hit(cache, 2));
    OK(pipewarm_cache_save(cache));
    assert(access(report.path, R_OK) == 0);
    EXPECT(pipewarm_cache_save(cache), UNCHANGED);
    assert(!hit(cache, 3));
    OK(pipewarm_cache_discard(cache));

    cache = open_cache();
    report = report_of(cache);
    assert(report.reason == PIPEWARM_REASON_NONE && report.bytes > 0);
    assert(hit(cache, 2) && !hit(cache, 3));
    assert(truncate(report.path, 200) == 0);
    OK(pipewarm_cache_discard(cache));

    cache = open_cache();
    assert(report_of(cache).reason == PIPEWARM_REASON_TRUNCATED);
    OK(pipewarm_cache_discard(cache));
}

static void options_take_effect(void) {
    save_pipeline(2);
    options.flags = PIPEWARM_OPTION_READ_ONLY;
    PipewarmCache *cache = open_cache();
    assert(hit(cache, 2) && !hit(cache, 3));
    EXPECT(pipewarm_cache_close(cache), SKIPPED);

    options.flags = 0, options.content_version = 2, options.max_file_bytes = 200;
    cache = open_cache();
    assert(report_of(cache).reason == PIPEWARM_REASON_CONTENT_VERSION_CHANGED && !hit(cache, 2));
    EXPECT(pipewarm_cache_close(cache), OVER_BUDGET);
}

static void an_externally_synchronized_cache_needs_its_feature_and_exclusive_access(void) {
    PipewarmCache *cache;
    vulkan.cache_flags = VK_PIPELINE_CACHE_CREATE_EXTERNALLY_SYNCHRONIZED_BIT;
    EXPECT(pipewarm_cache_open(&vulkan, &options, &cache), VULKAN_RULE);
    assert(error_has("02892"));
    vulkan.features = PIPEWARM_FEATURE_CACHE_CONTROL;
    cache = open_cache();
    assert(!hit(cache, 2));
    EXPECT(pipewarm_cache_save(cache), NEEDS_EXCLUSIVE_ACCESS);
    OK(pipewarm_cache_save_exclusive(cache));
    EXPECT(pipewarm_cache_close(cache), UNCHANGED);
}

static void *VKAPI_CALL allocate(void *live, size_t size, size_t alignment,
                                 VkSystemAllocationScope scope) {
    (void)scope;
    ++*(int *)live;
    return aligned_alloc(alignment, (size + alignment - 1) / alignment * alignment);
}

static void *VKAPI_CALL reallocate(void *live, void *old, size_t size, size_t alignment,
                                   VkSystemAllocationScope scope) {
    return old ? realloc(old, size) : allocate(live, size, alignment, scope);
}

static void VKAPI_CALL release(void *live, void *memory) {
    *(int *)live -= memory != NULL;
    free(memory);
}

static void allocation_callbacks_are_used(void) {
    int live = 0;
    VkAllocationCallbacks callbacks = {&live, allocate, reallocate, release, NULL, NULL};
    vulkan.allocator = &callbacks;
    PipewarmCache *cache = open_cache();
    assert(live > 0);
    EXPECT(pipewarm_cache_close(cache), UNCHANGED);
    assert(live == 0);
}

static void the_helpers_create_and_count(void) {
    /* The smallest graphics pipeline: a library of the vertex input alone, with no shader. */
    VkPipelineVertexInputStateCreateInfo input = {
        .sType = VK_STRUCTURE_TYPE_PIPELINE_VERTEX_INPUT_STATE_CREATE_INFO,
    };
    VkPipelineInputAssemblyStateCreateInfo assembly = {
        .sType = VK_STRUCTURE_TYPE_PIPELINE_INPUT_ASSEMBLY_STATE_CREATE_INFO,
    };
    VkGraphicsPipelineLibraryCreateInfoEXT subset = {
        .sType = VK_STRUCTURE_TYPE_GRAPHICS_PIPELINE_LIBRARY_CREATE_INFO_EXT,
        .flags = VK_GRAPHICS_PIPELINE_LIBRARY_VERTEX_INPUT_INTERFACE_BIT_EXT,
    };
    VkGraphicsPipelineCreateInfo graphics = {
        .sType = VK_STRUCTURE_TYPE_GRAPHICS_PIPELINE_CREATE_INFO,
        .pNext = &subset,
        .flags = VK_PIPELINE_CREATE_LIBRARY_BIT_KHR,
        .pVertexInputState = &input,
        .pInputAssemblyState = &assembly,
    };
    for (uint32_t feedback = 0; feedback < 2; feedback++) {
        vulkan.api_version = feedback ? GPU_API_VERSION : 0;
        vulkan.flags = feedback ? PIPEWARM_VULKAN_SERIALIZE_CREATION : 0;
        PipewarmCache *cache = open_cache();
        Recipe recipe;
        gpu_describe(&gpu, 2, &recipe);
        VkComputePipelineCreateInfo twice[] = {recipe.info, recipe.info};
        VkPipeline made[3];
        assert(pipewarm_cache_create_compute_pipelines(cache, 2, twice, NULL, made) == 0);
        PipewarmStats stats = {.size = sizeof stats};
        OK(pipewarm_cache_stats(cache, &stats));
        assert(stats.pipelines == 2 && stats.time_ns > 0 && stats.has_feedback == feedback);
        assert(stats.hits == feedback && stats.misses == feedback);
        assert(pipewarm_cache_create_graphics_pipelines(cache, 1, &graphics, NULL, made + 2) == 0);
        for (int index = 0; index < 3; index++) {
            assert(made[index] != VK_NULL_HANDLE);
            vkDestroyPipeline(gpu.device, made[index], NULL);
        }
        OK(pipewarm_cache_discard(cache));
    }
}

static void merges_leave_their_sources_usable(void) {
    options.name = "editor";
    PipewarmOptions editor = options;
    save_pipeline(2);
    options.name = "game";
    VkPipelineCache sources[] = {engines_cache_with(3), engines_cache_with(4)};

    PipewarmCache *cache = open_cache();
    PipewarmReport report = {.size = sizeof report};
    OK(pipewarm_cache_merge_saved(cache, &editor, &report));
    OK(pipewarm_cache_merge(cache, 1, &sources[0]));
    assert(report.reason == PIPEWARM_REASON_NONE && strstr(report.path, "editor"));
    EXPECT(pipewarm_cache_merge_concurrently(cache, 1, &sources[1]), VULKAN_RULE);
    OK(pipewarm_cache_close(cache));

    vulkan.device_create_info = &device_info;
    vulkan.cache_flags = INTERNALLY_SYNCHRONIZED_MERGE;
    cache = open_cache();
    OK(pipewarm_cache_merge_concurrently(cache, 1, &sources[1]));
    assert(hit(cache, 2) && hit(cache, 3) && hit(cache, 4));
    OK(pipewarm_cache_close(cache));
    for (uint32_t index = 0; index < 2; index++) {
        assert(hit_in(sources[index], 3 + index));
        vkDestroyPipelineCache(gpu.device, sources[index], NULL);
    }
}

static void a_raw_blob_is_imported(void) {
    static char blob[1 << 16], path[4096];
    size_t size = sizeof blob;
    VkPipelineCache source = engines_cache_with(2);
    assert(vkGetPipelineCacheData(gpu.device, source, &size, blob) == VK_SUCCESS);
    vkDestroyPipelineCache(gpu.device, source, NULL);
    snprintf(path, sizeof path, "%s/blob", dir);

    PipewarmCache *cache = open_cache();
    EXPECT(pipewarm_cache_import(cache, path), BAD_FILE);
    FILE *file = fopen(path, "wb");
    assert(fwrite(blob, 1, size, file) == size && fclose(file) == 0);
    OK(pipewarm_cache_import(cache, path));
    EXPECT(pipewarm_cache_import(cache, path), UNCHANGED);
    EXPECT(pipewarm_cache_close(cache), UNCHANGED);
    assert(is_saved(2));
}

/* Two processes that open the cache, and die without closing it. */
static PipewarmReason reason_after_two_deaths(int confirm) {
    for (int death = 0; death < 2; death++) {
        int status;
        if (fork() == 0) {
            PipewarmCache *cache = open_cache();
            _exit(confirm ? pipewarm_cache_confirm(cache) : 0);
        }
        assert(wait(&status) > 0 && status == 0);
    }
    PipewarmCache *cache = open_cache();
    PipewarmReason reason = report_of(cache).reason;
    OK(pipewarm_cache_confirm(cache));
    OK(pipewarm_cache_discard(cache));
    return reason;
}

static void confirming_ends_the_guarded_span(void) {
    save_pipeline(2);
    options.flags = PIPEWARM_OPTION_GUARD_UNTIL_CONFIRMED;
    assert(reason_after_two_deaths(1) == PIPEWARM_REASON_NONE);
    assert(reason_after_two_deaths(0) == PIPEWARM_REASON_CRASHED_DRIVER);
}
