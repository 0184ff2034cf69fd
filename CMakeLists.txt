# For FetchContent and add_subdirectory. The build runs cargo, and gives the targets of find_package:
# pipewarm::pipewarm, the shared library, and pipewarm::static. Neither brings the Vulkan headers or a loader.
cmake_minimum_required(VERSION 3.20)
project(pipewarm LANGUAGES C)

if(TARGET pipewarm::pipewarm)
  return()
endif()

set(PIPEWARM_RUST_TARGET "" CACHE STRING "Rust's target triple, if it is not that of this machine's rustc")
set(PIPEWARM_CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Cargo's build folder")
# An IDE's PATH often lacks rustup's folder.
find_program(PIPEWARM_CARGO cargo HINTS ENV CARGO_HOME "$ENV{HOME}/.cargo" "$ENV{USERPROFILE}/.cargo" PATH_SUFFIXES bin)
if(NOT PIPEWARM_CARGO)
  message(FATAL_ERROR "pipewarm is built with cargo: install Rust 1.88 or later, or set PIPEWARM_CARGO")
endif()
get_filename_component(rust_bin "${PIPEWARM_CARGO}" DIRECTORY)
find_program(PIPEWARM_RUSTC rustc HINTS "${rust_bin}" REQUIRED)

set(target_argument "")
if(PIPEWARM_RUST_TARGET)
  set(target_argument "--target=${PIPEWARM_RUST_TARGET}")
elseif(CMAKE_CROSSCOMPILING)
  message(FATAL_ERROR "To cross-compile pipewarm, set PIPEWARM_RUST_TARGET to Rust's target triple")
endif()

# The static library needs what Rust's standard library does, and an empty crate shows that.
file(WRITE "${PROJECT_BINARY_DIR}/empty.rs" "")
execute_process(
  COMMAND "${PIPEWARM_RUSTC}" ${target_argument} --crate-type=staticlib --print=native-static-libs -o empty.a empty.rs
  WORKING_DIRECTORY "${PROJECT_BINARY_DIR}"
  ERROR_VARIABLE log)
file(REMOVE "${PROJECT_BINARY_DIR}/empty.rs" "${PROJECT_BINARY_DIR}/empty.a")
if(NOT log MATCHES "native-static-libs: ([^\r\n]*)")
  message(FATAL_ERROR "${PIPEWARM_RUSTC} cannot build a library:\n${log}")
endif()
# CMake would take MSVC's `/defaultlib:` for a path, and a framework's name for a library.
string(REPLACE " " ";" system_libs "${CMAKE_MATCH_1}")
string(REPLACE "/defaultlib:" "-defaultlib:" system_libs "${system_libs}")
string(REPLACE "-framework;" "-framework " system_libs "${system_libs}")

# Cargo's names for the files, and the name by which programs load the shared library.
set(archive libpipewarm.a)
set(import "")
if(WIN32)
  set(shared pipewarm.dll)
  set(loaded pipewarm.dll)
  set(import libpipewarm.dll.a)
  if(MSVC)
    set(archive pipewarm.lib)
    set(import pipewarm.dll.lib)
  endif()
elseif(APPLE)
  set(shared libpipewarm.dylib)
  set(loaded libpipewarm.0.dylib)
elseif(ANDROID)
  set(shared libpipewarm.so)
  set(loaded libpipewarm.so)
else()
  set(shared libpipewarm.so)
  set(loaded libpipewarm.so.0)
endif()

set(folder "$<IF:$<CONFIG:Debug>,debug,release>")
set(built "${PIPEWARM_CARGO_TARGET_DIR}/${PIPEWARM_RUST_TARGET}/${folder}")
set(out "${PROJECT_BINARY_DIR}/${folder}")
set(outputs ${loaded} ${archive} ${import})
list(TRANSFORM outputs PREPEND "${out}/")
set(same_names ${archive} ${import})
list(TRANSFORM same_names PREPEND "${built}/")
file(GLOB_RECURSE sources CONFIGURE_DEPENDS crates/*.rs crates/*.toml)

# The copies get new times even when cargo had nothing to do, so that the next build does not run it.
add_custom_command(
  OUTPUT ${outputs}
  COMMAND "${CMAKE_COMMAND}" -E env --unset=MAKEFLAGS "RUSTC=${PIPEWARM_RUSTC}"
          "${PIPEWARM_CARGO}" build --locked --package=pipewarm-c ${target_argument}
          "--profile=$<IF:$<CONFIG:Debug>,dev,release>" "--target-dir=${PIPEWARM_CARGO_TARGET_DIR}"
  # Writing over a library would crash the programs that have it loaded.
  COMMAND "${CMAKE_COMMAND}" -E rm -f ${outputs}
  COMMAND "${CMAKE_COMMAND}" -E copy "${built}/${shared}" "${out}/${loaded}"
  COMMAND "${CMAKE_COMMAND}" -E copy ${same_names} "${out}"
  COMMAND "${CMAKE_COMMAND}" -E touch ${outputs}
  DEPENDS ${sources} Cargo.toml Cargo.lock
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  COMMENT "Building libpipewarm with cargo"
  USES_TERMINAL VERBATIM)
add_custom_target(pipewarm_cargo DEPENDS ${outputs})

add_library(pipewarm::pipewarm SHARED IMPORTED GLOBAL)
add_library(pipewarm::static STATIC IMPORTED GLOBAL)
set_property(TARGET pipewarm::static PROPERTY INTERFACE_LINK_LIBRARIES ${system_libs})
set_property(TARGET pipewarm::pipewarm PROPERTY IMPORTED_SONAME ${loaded})
foreach(target pipewarm::pipewarm pipewarm::static)
  target_include_directories(${target} INTERFACE "${PROJECT_SOURCE_DIR}/crates/c-api/include")
  add_dependencies(${target} pipewarm_cargo)
endforeach()

function(pipewarm_locate target property file)
  set_target_properties(${target} PROPERTIES
    ${property} "${PROJECT_BINARY_DIR}/release/${file}"
    ${property}_DEBUG "${PROJECT_BINARY_DIR}/debug/${file}")
endfunction()
pipewarm_locate(pipewarm::pipewarm IMPORTED_LOCATION ${loaded})
pipewarm_locate(pipewarm::static IMPORTED_LOCATION ${archive})
if(import)
  pipewarm_locate(pipewarm::pipewarm IMPORTED_IMPLIB ${import})
endif()
