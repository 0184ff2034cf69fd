/* Stands in for Android's libvulkan.so, by the rules in its layers_extensions.cpp and api.cpp. It finds
 * the layer ANDROID_LAYER by its symbols, and chains it over the Khronos loader ANDROID_DRIVER. */
#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define VK_NO_PROTOTYPES
#include <vulkan/vulkan.h>

#define SYMBOL(library, name) PFN_##name name = (PFN_##name)dlsym(library, #name); assert(name)
#define IS(text) (strcmp(name, text) == 0)

typedef struct {
    void *next;
    PFN_vkGetInstanceProcAddr instance_command;
} InstanceLink;

typedef struct {
    void *next;
    PFN_vkGetInstanceProcAddr instance_command;
    PFN_vkGetDeviceProcAddr device_command;
} DeviceLink;

typedef struct {
    VkStructureType type;
    const void *next;
    enum { LINK, DATA_CALLBACK } function;
    void *value;
} ChainInfo;

static PFN_vkGetInstanceProcAddr of_layer, of_driver;
static PFN_vkGetDeviceProcAddr of_layers_device, of_drivers_device;
static VkInstance the_instance;
static VkDevice the_device;

static void *find_command(void *library, const char *layer, const char *name) {
    char symbol[512];
    snprintf(symbol, sizeof symbol, "%s%s", layer, name);
    void *found = dlsym(library, symbol);
    snprintf(symbol, sizeof symbol, "vk%s", name);
    return found ? found : dlsym(library, symbol);
}

__attribute__((constructor)) static void discover(void) {
    void *driver = dlopen(getenv("ANDROID_DRIVER"), RTLD_NOW), *library = dlopen(getenv("ANDROID_LAYER"), RTLD_NOW);
    assert(driver && library);
    of_driver = dlsym(driver, "vkGetInstanceProcAddr");
    of_drivers_device = dlsym(driver, "vkGetDeviceProcAddr");
    SYMBOL(library, vkEnumerateInstanceLayerProperties);
    SYMBOL(library, vkEnumerateInstanceExtensionProperties);
    SYMBOL(library, vkEnumerateDeviceLayerProperties);
    SYMBOL(library, vkEnumerateDeviceExtensionProperties);

    VkLayerProperties layers[2];
    memset(&layers[0], 1, sizeof *layers), memset(&layers[1], 2, sizeof *layers);
    uint32_t count = 0;
    assert(vkEnumerateInstanceLayerProperties(&count, &layers[0]) == VK_INCOMPLETE && count == 0);
    assert(vkEnumerateInstanceLayerProperties(&count, NULL) == VK_SUCCESS && count == 1);
    assert(vkEnumerateInstanceLayerProperties(&count, &layers[0]) == VK_SUCCESS && count == 1);
    assert(vkEnumerateDeviceLayerProperties(NULL, &count, &layers[1]) == VK_SUCCESS && count == 1);
    /* Only a layer with equal properties is in a device's chain. */
    assert(memcmp(&layers[0], &layers[1], sizeof *layers) == 0);
    const char *name = layers[0].layerName;
    assert(IS("VK_LAYER_PIPEWARM_cache"));
    assert(vkEnumerateInstanceExtensionProperties(name, &count, NULL) == VK_SUCCESS && count == 0);
    count = 1;
    assert(vkEnumerateDeviceExtensionProperties(NULL, name, &count, NULL) == VK_SUCCESS && count == 0);
    assert(vkEnumerateInstanceExtensionProperties("other", &count, NULL) == VK_ERROR_LAYER_NOT_PRESENT);

    /* The library is closed after discovery, and opened again for an instance. */
    assert(dlclose(library) == 0 && (library = dlopen(getenv("ANDROID_LAYER"), RTLD_NOW)));
    of_layer = find_command(library, name, "GetInstanceProcAddr");
    of_layers_device = find_command(library, name, "GetDeviceProcAddr");
    assert(of_layer && of_layers_device);
}

/* Memory with nothing readable after it, so that reading a member which Android's link lacks is a crash. */
static void *at_end_of_page(size_t size) {
    size_t page = getpagesize();
    char *pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert(pages != MAP_FAILED && mprotect(pages + page, page, PROT_NONE) == 0);
    return pages + page - size;
}

/* The end of the chain. It drops our two structures, which the Khronos loader must not be given. */
static const void *after_ours(const void *head) { return ((const ChainInfo *)((const ChainInfo *)head)->next)->next; }

static VkResult create_drivers_instance(const VkInstanceCreateInfo *given, const VkAllocationCallbacks *allocator, VkInstance *instance) {
    VkInstanceCreateInfo info = *given;
    info.pNext = after_ours(info.pNext);
    return ((PFN_vkCreateInstance)of_driver(NULL, "vkCreateInstance"))(&info, allocator, instance);
}

static VkResult create_drivers_device(VkPhysicalDevice gpu, const VkDeviceCreateInfo *given, const VkAllocationCallbacks *allocator, VkDevice *device) {
    VkDeviceCreateInfo info = *given;
    info.pNext = after_ours(info.pNext);
    return ((PFN_vkCreateDevice)of_driver(the_instance, "vkCreateDevice"))(gpu, &info, allocator, device);
}

static PFN_vkVoidFunction end_of_chain(VkInstance instance, const char *name) {
    if (IS("vkCreateInstance")) return (PFN_vkVoidFunction)create_drivers_instance;
    if (IS("vkCreateDevice")) return (PFN_vkVoidFunction)create_drivers_device;
    return of_driver(instance, name);
}

static VkResult set_loader_data(void *parent, void *object) {
    *(void **)object = *(void **)parent;
    return VK_SUCCESS;
}

static VkResult create_instance(const VkInstanceCreateInfo *given, const VkAllocationCallbacks *allocator, VkInstance *instance) {
    InstanceLink *link = at_end_of_page(sizeof *link);
    *link = (InstanceLink){NULL, end_of_chain};
    ChainInfo links = {VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO, given->pNext, LINK, link};
    VkInstanceCreateInfo info = *given;
    info.pNext = &(ChainInfo){links.type, &links, DATA_CALLBACK, set_loader_data};
    VkResult result = ((PFN_vkCreateInstance)of_layer(NULL, "vkCreateInstance"))(&info, allocator, instance);
    the_instance = *instance;
    return result;
}

static VkResult create_device(VkPhysicalDevice gpu, const VkDeviceCreateInfo *given, const VkAllocationCallbacks *allocator, VkDevice *device) {
    DeviceLink *link = at_end_of_page(sizeof *link);
    *link = (DeviceLink){NULL, end_of_chain, of_drivers_device};
    ChainInfo links = {VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO, given->pNext, LINK, link};
    VkDeviceCreateInfo info = *given;
    info.pNext = &(ChainInfo){links.type, &links, DATA_CALLBACK, set_loader_data};
    VkResult result = ((PFN_vkCreateDevice)of_layer(the_instance, "vkCreateDevice"))(gpu, &info, allocator, device);
    the_device = *device;
    return result;
}

/* A device's commands come from the layer's vkGetDeviceProcAddr, as Android's dispatch table has them. */
PFN_vkVoidFunction vkGetInstanceProcAddr(VkInstance instance, const char *name) {
    if (IS("vkCreateInstance")) return (PFN_vkVoidFunction)create_instance;
    if (IS("vkCreateDevice")) return (PFN_vkVoidFunction)create_device;
    if (IS("vkDestroyInstance")) the_device = NULL;
    PFN_vkVoidFunction found = the_device ? of_layers_device(the_device, name) : NULL;
    return found ? found : of_layer(instance, name);
}
