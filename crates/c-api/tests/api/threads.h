/* Cases for api.c: what involves other threads. */

static void a_background_open_is_warm(void) {
    save_pipeline(2);
    PipewarmVulkan early = vulkan, other = vulkan;
    early.device = VK_NULL_HANDLE;
    PipewarmPreload *preload;
    PipewarmOpening *opening;
    PipewarmCache *cache;
    OK(pipewarm_preload_start(&early, &options, &preload));
    OK(pipewarm_preload_destroy(preload));

    OK(pipewarm_preload_start(&early, &options, &preload));
    other.physical_device = (VkPhysicalDevice)&other;
    INVALID(pipewarm_preload_open(preload, &other, &opening), "was started for");

    OK(pipewarm_preload_start(&early, &options, &preload));
    OK(pipewarm_preload_open(preload, &vulkan, &opening));
    UNTIL(pipewarm_opening_status(opening) != PIPEWARM_RESULT_NOT_READY);
    OK(pipewarm_opening_status(opening));
    OK(pipewarm_opening_wait(opening, &cache));
    assert(hit(cache, 2));
    EXPECT(pipewarm_cache_close(cache), UNCHANGED);
}

static void autosave_writes_without_being_asked(void) {
    options.autosave_ms = 10;
    PipewarmCache *cache = open_cache();
    assert(!hit(cache, 2));
    UNTIL(access(report_of(cache).path, R_OK) == 0);
    OK(pipewarm_cache_discard(cache));
    assert(is_saved(2));
}

static atomic_int stopping, flushes;

static void *keep_flushing(void *flusher) {
    for (; !stopping; nap()) {
        PipewarmResult result = pipewarm_flusher_flush(flusher);
        assert(result >= 0 || result == PIPEWARM_RESULT_CLOSED);
        flushes++;
    }
    return NULL;
}

static void a_flusher_works_before_during_and_after_its_cache(void) {
    PipewarmFlusher *flusher;
    OK(pipewarm_flusher_create(&flusher));
    EXPECT(pipewarm_flusher_flush(flusher), CLOSED);
    PipewarmCache *cache = open_cache();
    OK(pipewarm_flusher_attach_cache(flusher, cache));
    assert(!hit(cache, 2));
    OK(pipewarm_flusher_flush(flusher));
    OK(pipewarm_cache_discard(cache));
    EXPECT(pipewarm_flusher_flush(flusher), CLOSED);
    assert(is_saved(2));

    pthread_t thread;
    assert(pthread_create(&thread, NULL, keep_flushing, flusher) == 0);
    UNTIL(flushes > 0);
    for (uint32_t factor = 3; factor < 13; factor++) {
        VkPipelineCache source = engines_cache_with(factor);
        cache = open_cache();
        OK(pipewarm_flusher_attach_cache(flusher, cache));
        OK(pipewarm_cache_merge(cache, 1, &source));
        assert(pipewarm_cache_close(cache) >= 0 && is_saved(factor));
        vkDestroyPipelineCache(gpu.device, source, NULL);
    }
    stopping = 1;
    pthread_join(thread, NULL);
    OK(pipewarm_flusher_destroy(flusher));
}

static PipewarmWarmUpList *list_with(const char *keys) {
    PipewarmWarmUpList *list;
    OK(pipewarm_warm_up_list_open(&options, &list));
    for (; *keys; keys++) {
        OK(pipewarm_warm_up_list_record(list, keys, 1));
    }
    return list;
}

static PipewarmProgress finish(PipewarmWarmUp *warm_up) {
    PipewarmProgress progress = {.size = sizeof progress};
    OK(pipewarm_warm_up_wait(warm_up));
    OK(pipewarm_warm_up_progress(warm_up, &progress));
    OK(pipewarm_warm_up_destroy(warm_up));
    assert(progress.finished);
    return progress;
}

static int32_t compile_key(void *cache, const void *key, size_t size) {
    assert(size == 1);
    char factor = *(const char *)key;
    return factor == '!' ? VK_ERROR_UNKNOWN : hit(cache, (uint32_t)factor);
}

static void a_warm_up_compiles_what_was_recorded_and_shipped(void) {
    static char shipped[4096];
    PipewarmReport report = {.size = sizeof report};
    options.name = "tester";
    PipewarmWarmUpList *list = list_with("c");
    OK(pipewarm_warm_up_list_save(list));
    OK(pipewarm_warm_up_list_report(list, &report));
    FILE *file = fopen(report.path, "rb");
    size_t size = fread(shipped, 1, sizeof shipped, file);
    fclose(file);
    EXPECT(pipewarm_warm_up_list_close(list), UNCHANGED);

    options.name = "player";
    PipewarmFlusher *flusher;
    list = list_with("a!");
    OK(pipewarm_flusher_create(&flusher));
    OK(pipewarm_flusher_attach_list(flusher, list));
    OK(pipewarm_flusher_flush(flusher));
    OK(pipewarm_flusher_destroy(flusher));
    INVALID(pipewarm_warm_up_list_record(list, "", 0), "key");
    OK(pipewarm_warm_up_list_record(list, "b", 1));
    OK(pipewarm_warm_up_list_close(list));

    PipewarmCache *cache = open_cache();
    PipewarmWarmUp *warm_up;
    list = list_with("");
    EXPECT(pipewarm_warm_up_list_add_shipped(list, shipped, size - 1), BAD_FILE);
    OK(pipewarm_warm_up_list_add_shipped(list, shipped, size));
    OK(pipewarm_warm_up_start(list, 2, compile_key, cache, &warm_up));
    EXPECT(pipewarm_warm_up_list_close(list), UNCHANGED);
    PipewarmProgress progress = finish(warm_up);
    assert(progress.total == 4 && progress.done == 4 && progress.failed == 1);
    assert(hit(cache, 'a') && hit(cache, 'b') && hit(cache, 'c'));
    OK(pipewarm_cache_close(cache));
}

enum { IDLE, ENTERED, RELEASED, LEFT };

static int32_t waits_for_release(void *stage, const void *key, size_t size) {
    (void)key, (void)size;
    *(atomic_int *)stage = ENTERED;
    UNTIL(*(atomic_int *)stage == RELEASED);
    return 0;
}

static void a_cancelled_warm_up_starts_no_more_keys(void) {
    atomic_int stage = IDLE;
    PipewarmWarmUpList *list = list_with("abc");
    PipewarmWarmUp *warm_up;
    OK(pipewarm_warm_up_start(list, 1, waits_for_release, &stage, &warm_up));
    UNTIL(stage == ENTERED);
    OK(pipewarm_warm_up_cancel(warm_up));
    stage = RELEASED;
    PipewarmProgress progress = finish(warm_up);
    assert(progress.total == 3 && progress.done == 1);
    OK(pipewarm_warm_up_list_close(list));
}

static void lingers(void *stage, uint32_t level, const char *message) {
    assert(level == PIPEWARM_LOG_DEBUG && strstr(message, "cold: no file"));
    EXPECT(pipewarm_log_clear(), BUSY);
    *(atomic_int *)stage = ENTERED;
    for (int naps = 0; naps < 50; naps++) {
        nap();
    }
    *(atomic_int *)stage = LEFT;
}

static void *open_and_discard(void *nothing) {
    OK(pipewarm_cache_discard(open_cache()));
    return nothing;
}

static void the_log_callback_is_never_called_once_cleared(void) {
    atomic_int stage = IDLE;
    INVALID(pipewarm_log_set(99, lingers, &stage), "99");
    OK(pipewarm_log_set(PIPEWARM_LOG_WARNING, lingers, &stage));
    open_and_discard(NULL);
    assert(stage == IDLE);

    pthread_t thread;
    OK(pipewarm_log_set(PIPEWARM_LOG_DEBUG, lingers, &stage));
    assert(pthread_create(&thread, NULL, open_and_discard, NULL) == 0);
    UNTIL(stage != IDLE);
    OK(pipewarm_log_clear());
    assert(stage == LEFT);
    pthread_join(thread, NULL);
    stage = IDLE;
    open_and_discard(NULL);
    assert(stage == IDLE);
}
