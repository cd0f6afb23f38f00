cmake_minimum_required(VERSION 3.18)
project(ihsbench LANGUAGES CXX)

option(IHSBENCH_PORTABLE_ONLY "Build no code for AVX2 or AVX-512" OFF)
option(IHSBENCH_STRICT "Treat warnings as errors" OFF)
option(IHSBENCH_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 17)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# Each level is a module of its own, so code for one instruction set cannot leak into another.
function(add_level name)
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS cpp/bindings.cpp)
  target_compile_definitions(${name} PRIVATE LEVEL=${name})
  target_compile_options(${name} PRIVATE ${ARGN} -Wall -Wextra
    -ffp-contract=fast -fno-math-errno)
  if(IHSBENCH_STRICT)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(IHSBENCH_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -g1)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION ihsbench/kernels)
endfunction()

add_level(_portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT IHSBENCH_PORTABLE_ONLY)
  target_compile_definitions(_portable PRIVATE HAS_X86_LEVELS)
  add_level(_avx2 -mavx2 -mfma)
  add_level(_avx512 -mavx512f -mavx512dq -mavx512vl -mfma)
endif()

if(NOT SKBUILD_STATE STREQUAL "editable")
  install(DIRECTORY configs DESTINATION ihsbench)
endif()
