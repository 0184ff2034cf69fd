/* One start of an engine in C, on volk, with the integration that its argument names. `xtask::engines` runs it. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define VOLK_IMPLEMENTATION
#include <volk.h>

#include <pipewarm.h>

/* The example's device, with the two calls that volk asks of an engine. */
static VkResult create_instance(const VkInstanceCreateInfo *info, VkInstance *instance) {
    VkResult result = vkCreateInstance(info, NULL, instance);
    volkLoadInstanceOnly(*instance);
    return result;
}

static VkResult create_device(VkPhysicalDevice gpu, const VkDeviceCreateInfo *info, VkDevice *device) {
    VkResult result = vkCreateDevice(gpu, info, NULL, device);
    volkLoadDevice(*device);
    return result;
}

#define vkCreateInstance(info, allocator, instance) create_instance(info, instance)
#define vkCreateDevice(gpu, info, allocator, device) create_device(gpu, info, device)
#include "gpu.c"

#define COUNT 4
#define OK(call) require((call) >= 0, #call)

static const PipewarmOptions options = {.size = sizeof options, .studio = "pipewarm", .app = "engine"};
static Gpu gpu;

static PipewarmVulkan start(void) {
    gpu_choose(&gpu);
    gpu_create_device(&gpu, NULL);
    return (PipewarmVulkan){
        .size = sizeof(PipewarmVulkan),
        .get_instance_proc_addr = vkGetInstanceProcAddr,
        .instance = gpu.instance,
        .physical_device = gpu.physical_device,
        .device = gpu.device,
        .api_version = GPU_API_VERSION,
    };
}

/* Makes each pipeline with `create`, which may use `recipe` and must set `pipeline`. */
#define CREATE_ALL(create) \
    for (uint32_t factor = 2; factor < 2 + COUNT; factor++) { \
        Recipe recipe; \
        VkPipeline pipeline; \
        gpu_describe(&gpu, factor, &recipe); \
        OK(create); \
        vkDestroyPipeline(gpu.device, pipeline, NULL); \
    }

/* Each integration returns how many pipelines needed no compiling. */

static uint64_t blob(void) {
    PipewarmVulkan vulkan = start();
    PipewarmCache *cache;
    PipewarmStats stats = {.size = sizeof stats};
    OK(pipewarm_cache_open(&vulkan, &options, &cache));
    CREATE_ALL(pipewarm_cache_create_compute_pipelines(cache, 1, &recipe.info, NULL, &pipeline))
    OK(pipewarm_cache_stats(cache, &stats));
    OK(pipewarm_cache_close(cache));
    return stats.hits;
}

static uint64_t shards(void) {
    PipewarmVulkan vulkan = start();
    PipewarmShardedCache *cache;
    PipewarmStats stats = {.size = sizeof stats};
    OK(pipewarm_sharded_cache_open(&vulkan, &options, &cache));
    CREATE_ALL(pipewarm_sharded_cache_create_compute_pipelines(cache, &factor, sizeof factor, 1,
                                                               &recipe.info, NULL, &pipeline))
    OK(pipewarm_sharded_cache_stats(cache, &stats));
    OK(pipewarm_sharded_cache_close(cache));
    return stats.hits;
}

static uint64_t hook(int waits_for_replay) {
    PFN_vkGetInstanceProcAddr entry = vkGetInstanceProcAddr;
    PipewarmHook *hook;
    PipewarmHookCounts counts = {.size = sizeof counts};
    OK(pipewarm_hook(&entry, &options, &hook));
    volkInitializeCustom(entry);
    start();
    if (waits_for_replay) {
        OK(pipewarm_hook_replay_wait(hook));
    }
    CREATE_ALL(vkCreateComputePipelines(gpu.device, VK_NULL_HANDLE, 1, &recipe.info, NULL, &pipeline))
    OK(pipewarm_hook_counts(hook, &counts));
    OK(pipewarm_hook_release(hook));
    return counts.from_shards;
}

int main(int count, char **arguments) {
    assert(count == 2);
    const char *integration = arguments[1];
    OK(volkInitialize());
    uint64_t found = !strcmp(integration, "blob")     ? blob()
                     : !strcmp(integration, "shards") ? shards()
                                                      : hook(!strcmp(integration, "replay"));
    gpu_destroy(&gpu);
    printf("%d of %d\n", (int)found, COUNT);
    return EXIT_SUCCESS;
}
