// One start of an engine in C++, on Vulkan-Hpp's dynamic dispatcher. `xtask::engines` runs it.
#include <cstdio>
#include <fstream>
#include <stdexcept>
#include <string>
#include <vector>

#define VULKAN_HPP_DISPATCH_LOADER_DYNAMIC 1
#include <vulkan/vulkan.hpp>

#include <pipewarm.h>

VULKAN_HPP_DEFAULT_DISPATCH_LOADER_DYNAMIC_STORAGE

namespace {

constexpr uint32_t COUNT = 4;

void check(PipewarmResult result) {
    if (result < 0) {
        throw std::runtime_error(pipewarm_last_error());
    }
}

template <typename T> T sized() {
    T structure{};
    structure.size = sizeof structure;
    return structure;
}

struct Engine {
    vk::UniqueInstance instance;
    vk::PhysicalDevice gpu;
    vk::UniqueDevice device;

    explicit Engine(PFN_vkGetInstanceProcAddr entry) {
        VULKAN_HPP_DEFAULT_DISPATCHER.init(entry);
        auto app = vk::ApplicationInfo().setApiVersion(VK_API_VERSION_1_3);
        instance = vk::createInstanceUnique({{}, &app});
        VULKAN_HPP_DEFAULT_DISPATCHER.init(*instance);
        gpu = instance->enumeratePhysicalDevices().at(0);
        float priority = 1;
        vk::DeviceQueueCreateInfo queue({}, 0, 1, &priority);
        device = gpu.createDeviceUnique({{}, queue});
        VULKAN_HPP_DEFAULT_DISPATCHER.init(*device);
    }

    // Returns how many the driver says that it found.
    uint64_t create_all(vk::PipelineCache cache) const {
        std::vector<uint32_t> code(1024);
        std::ifstream file(SHADER_PATH, std::ios::binary);
        code.resize(file.read(reinterpret_cast<char *>(code.data()), 4096).gcount() / 4);
        auto shader = device->createShaderModuleUnique({{}, code});
        auto compute = vk::ShaderStageFlagBits::eCompute;
        vk::DescriptorSetLayoutBinding values(0, vk::DescriptorType::eStorageBuffer, 1, compute);
        auto set = device->createDescriptorSetLayoutUnique({{}, values});
        auto layout = device->createPipelineLayoutUnique({{}, *set});

        uint64_t hits = 0;
        for (uint32_t factor = 2; factor < 2 + COUNT; factor++) {
            vk::SpecializationMapEntry entry(0, 0, sizeof factor);
            vk::SpecializationInfo constants(1, &entry, sizeof factor, &factor);
            vk::PipelineCreationFeedback feedback;
            vk::PipelineCreationFeedbackCreateInfo ask(&feedback);
            vk::ComputePipelineCreateInfo info({}, {{}, compute, *shader, "main", &constants}, *layout);
            auto pipeline = device->createComputePipelineUnique(cache, info.setPNext(&ask));
            hits += bool(feedback.flags & vk::PipelineCreationFeedbackFlagBits::eApplicationPipelineCacheHit);
        }
        return hits;
    }
};

uint64_t blob(PFN_vkGetInstanceProcAddr entry, const PipewarmOptions &options) {
    Engine engine(entry);
    auto vulkan = sized<PipewarmVulkan>();
    vulkan.get_instance_proc_addr = entry;
    vulkan.instance = *engine.instance;
    vulkan.physical_device = engine.gpu;
    vulkan.device = *engine.device;
    PipewarmCache *cache;
    check(pipewarm_cache_open(&vulkan, &options, &cache));
    uint64_t hits = engine.create_all(pipewarm_cache_handle(cache));
    check(pipewarm_cache_close(cache));
    return hits;
}

uint64_t hook(PFN_vkGetInstanceProcAddr entry, const PipewarmOptions &options) {
    check(pipewarm_hook(&entry, &options, nullptr));
    return Engine(entry).create_all(nullptr);
}

} // namespace

int main(int, char **arguments) {
    vk::DynamicLoader loader;
    auto entry = loader.getProcAddress<PFN_vkGetInstanceProcAddr>("vkGetInstanceProcAddr");
    auto options = sized<PipewarmOptions>();
    options.app = "engine";
    auto integration = std::string(arguments[1]) == "hook" ? hook : blob;
    std::printf("%d of %d\n", int(integration(entry, options)), int(COUNT));
}
