/* A Windows game for tests, which does what its arguments say, in order. With HOOK defined it takes
 * the hook, and otherwise knows nothing of pipewarm. `cargo xtask test-windows` runs it. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define VOLK_IMPLEMENTATION
#include <volk.h>

#ifdef HOOK
#include <pipewarm.h>
#endif

/* volk declares its own few parts of windows.h, in a way that conflicts with that header. */
void ExitProcess(unsigned code);
int TerminateProcess(void *process, unsigned code);
void *GetCurrentProcess(void);
void Sleep(unsigned long milliseconds);
HMODULE GetModuleHandleA(const char *name);
int FreeLibrary(HMODULE module);

static VkResult create_instance(const VkInstanceCreateInfo *info, VkInstance *instance) {
    VkResult result = vkCreateInstance(info, NULL, instance);
    if (result == VK_SUCCESS) volkLoadInstance(*instance);
    return result;
}

#define vkCreateInstance(info, allocator, instance) create_instance(info, instance)
#include "gpu.c"

/* The exit code, which is not 0, so that a test can tell that it was the game's own. */
#define CODE 42

static Gpu gpu;

static void create_pipelines(uint32_t count) {
    for (uint32_t factor = 2; factor < 2 + count; factor++) {
        Recipe recipe;
        VkPipeline pipeline;
        gpu_describe(&gpu, factor, &recipe);
        VkResult result = vkCreateComputePipelines(gpu.device, VK_NULL_HANDLE, 1, &recipe.info, NULL, &pipeline);
        require(result == VK_SUCCESS, "create a pipeline");
        vkDestroyPipeline(gpu.device, pipeline, NULL);
    }
}

int main(int count, char **arguments) {
    require(volkInitialize() == VK_SUCCESS, "load Vulkan");
#ifdef HOOK
    PipewarmOptions options = {.size = sizeof options, .studio = "", .app = "game"};
    PFN_vkGetInstanceProcAddr entry = vkGetInstanceProcAddr;
    require(pipewarm_hook(&entry, &options, NULL) >= 0, "take the hook");
    volkInitializeCustom(entry);
#endif
    for (char **word = arguments + 1; word < arguments + count; word++) {
        if (!strcmp(*word, "open")) gpu_choose(&gpu), gpu_create_device(&gpu, NULL);
        else if (!strcmp(*word, "create")) create_pipelines(atoi(*++word));
        else if (!strcmp(*word, "sleep")) Sleep(atoi(*++word));
        else if (!strcmp(*word, "await-input")) getchar();
        else if (!strcmp(*word, "close")) gpu_destroy(&gpu);
        else if (!strcmp(*word, "destroy-instance")) vkDestroyInstance(gpu.instance, NULL);
        else if (!strcmp(*word, "free-loader")) require(FreeLibrary(GetModuleHandleA("vulkan-1.dll")), "free the loader");
        else if (!strcmp(*word, "ExitProcess")) ExitProcess(CODE);
        else if (!strcmp(*word, "TerminateProcess")) TerminateProcess(GetCurrentProcess(), CODE);
        else require(!strcmp(*word, "return"), "understand an argument");
    }
    return CODE;
}
