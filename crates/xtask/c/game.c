/* A game for tests, with a real `main`. It does what each line of its input says, and answers "done".
 * `xtask::game` builds and drives it. Its argument is the repository's root. */
#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define VK_NO_PROTOTYPES
#include <vulkan/vulkan.h>

#define VK(name) ((PFN_##name)get_instance_proc_addr(instance, #name))
#define OK(call) assert((call) == VK_SUCCESS)
#define TYPE(name) .sType = VK_STRUCTURE_TYPE_##name##_CREATE_INFO
#define MAX_STATES 32

static void *loader, *plug_in;
static PFN_vkGetInstanceProcAddr get_instance_proc_addr;
static VkInstance instance;
static VkDevice device;
static VkDescriptorSetLayout set_layout;
static VkPipelineCache own_cache;
static uint32_t shader_code[1024];
static size_t shader_size;

static size_t read_file(const char *path, void *data, size_t room) {
    FILE *file = fopen(path, "rb");
    size_t size = file ? fread(data, 1, room, file) : 0;
    assert(size < room && (!file || fclose(file) == 0));
    return size;
}

static void say(const char *word) { dprintf(STDOUT_FILENO, "%s\n", word); }

/* With the heap locked, glibc's `exit` and the C++ library's handlers deadlock by themselves. These two
 * functions spare the game that, so that only the handlers that pipewarm registers are put to the test. */
static _Thread_local bool holds_heap_lock;
extern void __libc_free(void *block);

void free(void *block) {
    if (!holds_heap_lock) __libc_free(block);
}

static void skip_older_handlers(void) {
    if (holds_heap_lock) _exit(SIGTERM);
}

/* `extra` is "libraries", "display" or empty. */
static void open_device(const char *extra) {
    bool libraries = !strcmp(extra, "libraries"), display = !strcmp(extra, "display");
    const char *of_instance[] = {"VK_KHR_surface", "VK_KHR_display", "VK_EXT_display_surface_counter"};
    const char *for_display[] = {"VK_KHR_swapchain", "VK_EXT_display_control"};
    const char *for_libraries[] = {"VK_KHR_pipeline_library", "VK_EXT_graphics_pipeline_library"};
    VkApplicationInfo app = {VK_STRUCTURE_TYPE_APPLICATION_INFO, .pApplicationName = "game", .apiVersion = VK_API_VERSION_1_3};
    VkInstanceCreateInfo instance_info = {TYPE(INSTANCE), .pApplicationInfo = &app,
                                          .enabledExtensionCount = display ? 3 : 0, .ppEnabledExtensionNames = of_instance};
    OK(VK(vkCreateInstance)(&instance_info, NULL, &instance));
    VkPhysicalDevice gpu;
    OK(VK(vkEnumeratePhysicalDevices)(instance, &(uint32_t){1}, &gpu));
    atexit(skip_older_handlers);
    VkPhysicalDeviceGraphicsPipelineLibraryFeaturesEXT features = {
        VK_STRUCTURE_TYPE_PHYSICAL_DEVICE_GRAPHICS_PIPELINE_LIBRARY_FEATURES_EXT, NULL, VK_TRUE};
    VkDeviceQueueCreateInfo queue = {TYPE(DEVICE_QUEUE), .queueCount = 1, .pQueuePriorities = &(float){1}};
    VkDeviceCreateInfo info = {TYPE(DEVICE), .pNext = libraries ? &features : NULL,
                               .queueCreateInfoCount = 1, .pQueueCreateInfos = &queue,
                               .enabledExtensionCount = libraries || display ? 2 : 0,
                               .ppEnabledExtensionNames = display ? for_display : for_libraries};
    OK(VK(vkCreateDevice)(gpu, &info, NULL, &device));
    VkDescriptorSetLayoutBinding values = {0, VK_DESCRIPTOR_TYPE_STORAGE_BUFFER, 1, VK_SHADER_STAGE_COMPUTE_BIT, NULL};
    VkDescriptorSetLayoutCreateInfo set = {TYPE(DESCRIPTOR_SET_LAYOUT), .bindingCount = 1, .pBindings = &values};
    OK(VK(vkCreateDescriptorSetLayout)(device, &set, NULL, &set_layout));
}

static void close_device(void) {
    VK(vkDestroyDescriptorSetLayout)(device, set_layout, NULL);
    VK(vkDestroyPipelineCache)(device, own_cache, NULL);
    VK(vkDestroyDevice)(device, NULL);
    VK(vkDestroyInstance)(instance, NULL);
    instance = NULL;
}

/* Shaders differ in the header's generator word. The result lasts until the next call. */
static VkShaderModuleCreateInfo code_of(uint32_t shader, uint32_t padding_kib) {
    enum { OP_SOURCE = 3, OP_SOURCE_EXTENSION = 4, WORDS_PER_KIB = 256 };
    static uint32_t code[1 << 20];
    size_t split = 5, padding = padding_kib * WORDS_PER_KIB;
    assert(shader_size + 4 * padding <= sizeof code);
    while ((shader_code[split] & 0xffff) != OP_SOURCE) split += shader_code[split] >> 16;
    memcpy(code, shader_code, 4 * split);
    memset(code + split, 'a', 4 * padding);
    for (size_t at = split; at < split + padding; at += WORDS_PER_KIB) {
        code[at] = WORDS_PER_KIB << 16 | OP_SOURCE_EXTENSION;
        code[at + WORDS_PER_KIB - 1] = 0;
    }
    memcpy(code + split + padding, shader_code + split, shader_size - 4 * split);
    code[2] = shader;
    return (VkShaderModuleCreateInfo){TYPE(SHADER_MODULE), .codeSize = shader_size + 4 * padding, .pCode = code};
}

static VkShaderModule create_module(uint32_t shader, uint32_t padding_kib) {
    VkShaderModuleCreateInfo info = code_of(shader, padding_kib);
    VkShaderModule module;
    OK(VK(vkCreateShaderModule)(device, &info, NULL, &module));
    return module;
}

/* States differ in their number of sets, so that one shader's states share a shard and each is compiled. */
static VkPipelineLayout create_layout(uint32_t state) {
    VkDescriptorSetLayout sets[MAX_STATES];
    assert(state < MAX_STATES);
    for (uint32_t i = 0; i <= state; i++) sets[i] = set_layout;
    VkPipelineLayoutCreateInfo info = {TYPE(PIPELINE_LAYOUT), .setLayoutCount = state + 1, .pSetLayouts = sets};
    VkPipelineLayout layout;
    OK(VK(vkCreatePipelineLayout)(device, &info, NULL, &layout));
    return layout;
}

/* Creates a pipeline, and destroys it with its module and layout. */
static void create_pipeline(uint32_t shader, VkShaderModule module, const void *inlined, VkPipelineLayout layout) {
    VkSpecializationInfo constants = {1, &(VkSpecializationMapEntry){0, 0, 4}, 4, &shader};
    VkComputePipelineCreateInfo info = {
        TYPE(COMPUTE_PIPELINE), .layout = layout,
        .stage = {TYPE(PIPELINE_SHADER_STAGE), inlined, 0, VK_SHADER_STAGE_COMPUTE_BIT, module, "main", &constants}};
    VkPipeline pipeline;
    OK(VK(vkCreateComputePipelines)(device, own_cache, 1, &info, NULL, &pipeline));
    VK(vkDestroyPipeline)(device, pipeline, NULL);
    VK(vkDestroyPipelineLayout)(device, layout, NULL);
    VK(vkDestroyShaderModule)(device, module, NULL);
}

/* Creates two equal modules and two equal layouts, and destroys the first of each before it uses the second. */
static void create_from_twins(uint32_t shader) {
    VkShaderModule modules[] = {create_module(shader, 0), create_module(shader, 0)};
    VkPipelineLayout layouts[] = {create_layout(0), create_layout(0)};
    VK(vkDestroyShaderModule)(device, modules[0], NULL);
    VK(vkDestroyPipelineLayout)(device, layouts[0], NULL);
    create_pipeline(shader, modules[1], NULL, layouts[1]);
}

/* Creates a vertex input library, a library that links it, and one that links that. */
static void create_nested_libraries(uint32_t stride) {
    VkVertexInputBindingDescription binding = {0, stride, VK_VERTEX_INPUT_RATE_VERTEX};
    VkPipelineVertexInputStateCreateInfo input = {TYPE(PIPELINE_VERTEX_INPUT_STATE), .vertexBindingDescriptionCount = 1,
                                                  .pVertexBindingDescriptions = &binding};
    VkPipelineInputAssemblyStateCreateInfo assembly = {TYPE(PIPELINE_INPUT_ASSEMBLY_STATE)};
    VkGraphicsPipelineLibraryCreateInfoEXT subset = {VK_STRUCTURE_TYPE_GRAPHICS_PIPELINE_LIBRARY_CREATE_INFO_EXT, NULL,
                                                     VK_GRAPHICS_PIPELINE_LIBRARY_VERTEX_INPUT_INTERFACE_BIT_EXT};
    VkPipelineLibraryCreateInfoKHR linked = {VK_STRUCTURE_TYPE_PIPELINE_LIBRARY_CREATE_INFO_KHR, .libraryCount = 1};
    VkGraphicsPipelineCreateInfo info = {TYPE(GRAPHICS_PIPELINE), &subset, VK_PIPELINE_CREATE_LIBRARY_BIT_KHR,
                                         .pVertexInputState = &input, .pInputAssemblyState = &assembly};
    VkPipeline libraries[3];
    for (int i = 0; i < 3; i++) {
        OK(VK(vkCreateGraphicsPipelines)(device, own_cache, 1, &info, NULL, &libraries[i]));
        linked.pLibraries = &libraries[i];
        info = (VkGraphicsPipelineCreateInfo){TYPE(GRAPHICS_PIPELINE), &linked, .flags = info.flags};
    }
    for (int i = 3; i-- > 0;) VK(vkDestroyPipeline)(device, libraries[i], NULL);
}

static char cache_data[1 << 20];

static void load_cache(const char *path) {
    VkPipelineCacheCreateInfo info = {TYPE(PIPELINE_CACHE), .pInitialData = cache_data,
                                      .initialDataSize = read_file(path, cache_data, sizeof cache_data)};
    OK(VK(vkCreatePipelineCache)(device, &info, NULL, &own_cache));
}

static void save_cache(const char *path) {
    size_t size = sizeof cache_data;
    OK(VK(vkGetPipelineCacheData)(device, own_cache, &size, cache_data));
    FILE *file = fopen(path, "wb");
    assert(file && fwrite(cache_data, 1, size, file) == size && fclose(file) == 0);
}

static char stalled_name[4096];
static atomic_uint stalled_size;

/* Replaces the C library's, as a disk that never finishes with a file of that name and at least that size. */
int fsync(int file) {
    char link[32], path[4096] = "";
    struct stat status;
    sprintf(link, "/proc/self/fd/%d", file);
    if (stalled_size && readlink(link, path, sizeof path - 1) > 0 && strstr(path, stalled_name) &&
        fstat(file, &status) == 0 && (size_t)status.st_size >= stalled_size) {
        say("stalled");
        for (;;) pause();
    }
    return syscall(SYS_fsync, file);
}

/* As engines' handlers do. */
static void exit_with_signal_number(int signal) { exit(signal); }

static ssize_t raise_sigterm(void *cookie, const char *data, size_t size) {
    (void)cookie, (void)data, (void)size;
    holds_heap_lock = true;
    return raise(SIGTERM);
}

/* Takes SIGTERM with the heap locked, as inside `malloc`: glibc's `malloc_stats` prints under that lock. */
static void *take_sigterm_in_malloc(void *unused) {
    static void *volatile leaked __attribute__((unused));
    stderr = fopencookie(NULL, "w", (cookie_io_functions_t){.write = raise_sigterm});
    setbuf(stderr, NULL);
    /* With this thread's cache of free blocks empty, any allocation needs the lock. */
    for (size_t size = 16; size <= 1024; size += 16) {
        for (int i = 0; i < 7; i++) leaked = malloc(size);
    }
    malloc_stats();
    return unused;
}

static void *exit_from_thread(void *code) { exit((intptr_t)code); }

static pthread_t spawn(void *(*run)(void *), intptr_t argument) {
    pthread_t thread;
    assert(pthread_create(&thread, NULL, run, (void *)argument) == 0);
    return thread;
}

static void call_plug_in(const char *name) {
    ((void (*)(PFN_vkGetInstanceProcAddr *))dlsym(plug_in, name))(&get_instance_proc_addr);
}

#define IS(format, count, ...) (sscanf(line, format, __VA_ARGS__) == (count))

int main(int count, char **arguments) {
    /* This only turns a hang into a failure. */
    alarm(300);
    char line[4096], text[4096];
    assert(count == 2);
    snprintf(text, sizeof text, "%s/examples/c/scale.comp.spv", arguments[1]);
    shader_size = read_file(text, shader_code, sizeof shader_code);
    loader = dlopen("libvulkan.so.1", RTLD_NOW);
    assert(loader && shader_size);
    get_instance_proc_addr = (PFN_vkGetInstanceProcAddr)dlsym(loader, "vkGetInstanceProcAddr");

    for (uint32_t a, b; fgets(line, sizeof line, stdin); say("done")) {
        line[strcspn(line, "\n")] = 0;
        if (IS("load-plug-in %[^\n]", 1, text)) assert((plug_in = dlopen(text, RTLD_NOW)));
        else if (IS("call %s", 1, text)) call_plug_in(text);
        else if (IS("exit-on-signal %u", 1, &a)) signal(a, exit_with_signal_number);
        else if (IS("open %s", 1, text)) open_device(text);
        else if (!strcmp(line, "open")) open_device("");
        else if (IS("create %u %u", 2, &a, &b)) {
            VkShaderModule module = create_module(a, 0);
            create_pipeline(a, module, NULL, create_layout(b));
        } else if (IS("create-inline %u %u", 2, &a, &b)) {
            VkShaderModuleCreateInfo code = code_of(a, b);
            create_pipeline(a, VK_NULL_HANDLE, &code, create_layout(0));
        } else if (IS("create-unused-module %u %u", 2, &a, &b)) create_module(a, b);
        else if (IS("create-from-twins %u", 1, &a)) create_from_twins(a);
        else if (IS("create-nested-libraries %u", 1, &a)) create_nested_libraries(a);
        else if (IS("load-cache %[^\n]", 1, text)) load_cache(text);
        else if (IS("save-cache %[^\n]", 1, text)) save_cache(text);
        else if (IS("stall-fsync %s %u", 2, stalled_name, &a)) stalled_size = a;
        else if (!strcmp(line, "close")) close_device();
        else if (!strcmp(line, "dlclose")) assert((!plug_in || dlclose(plug_in) == 0) && dlclose(loader) == 0);
        else if (!strcmp(line, "sigterm-in-malloc")) take_sigterm_in_malloc(NULL);
        else if (!strcmp(line, "sigterm-in-malloc-on-thread")) pthread_join(spawn(take_sigterm_in_malloc, 0), NULL);
        else if (IS("return %u", 1, &a)) return a;
        else if (IS("exit %u", 1, &a)) exit(a);
        else if (IS("exit-from-thread %u", 1, &a)) pthread_join(spawn(exit_from_thread, a), NULL);
        else if (IS("exit-in-background %u", 1, &a)) spawn(exit_from_thread, a);
        else assert(!"the line is a command");
    }
    return EXIT_FAILURE;
}
