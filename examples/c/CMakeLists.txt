# cargo xtask install-c --prefix PREFIX
# cmake -S . -B build -DCMAKE_PREFIX_PATH=PREFIX && cmake --build build && build/example
cmake_minimum_required(VERSION 3.16)
project(pipewarm_example C)

find_package(Vulkan REQUIRED)
find_package(pipewarm 0.1 REQUIRED)

option(LINK_STATICALLY "Link libpipewarm statically" OFF)

add_executable(example main.c gpu.c)
target_compile_features(example PRIVATE c_std_99)
target_compile_definitions(example PRIVATE SHADER_PATH="${CMAKE_CURRENT_SOURCE_DIR}/scale.comp.spv")
if(LINK_STATICALLY)
  target_link_libraries(example PRIVATE pipewarm::static Vulkan::Vulkan)
else()
  target_link_libraries(example PRIVATE pipewarm::pipewarm Vulkan::Vulkan)
endif()
