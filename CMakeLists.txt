cmake_minimum_required(VERSION 3.18)
project(lulcnet LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# A kernel is a header with a .cu file of the same name beside it.
file(GLOB entries CONFIGURE_DEPENDS cuda_filters/kernels/*.cu)
foreach(entry ${entries})
  get_filename_component(name ${entry} NAME_WE)
  file(CONFIGURE OUTPUT ${name}.cpp CONTENT "#include \"${name}.h\"\n")
  list(APPEND kernels ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
endforeach()

function(add_build name)
  nanobind_add_module(_${name} NOMINSIZE NB_DOMAIN ${name} cuda_filters/binding/module.cpp ${kernels})
  target_include_directories(_${name} PRIVATE cuda_filters/kernels cuda_filters/binding)
  target_compile_definitions(_${name} PRIVATE CF_MODULE=_${name})
  # A fused multiply-add would change stored values from one build to the next.
  target_compile_options(_${name} PRIVATE -O3 -ffp-contract=off -fno-math-errno -fno-strict-aliasing ${ARGN})
  install(TARGETS _${name} LIBRARY DESTINATION cuda_filters)
endfunction()

add_build(baseline)  # SSE2, or NEON on Arm
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_build(avx2 -mavx2 -mbmi -mbmi2 -mtune=haswell)
  add_build(avx512 -mavx512bw -mavx512vl -mavx512dq -mavx512vbmi -mbmi -mbmi2 -mprefer-vector-width=512)
endif()
