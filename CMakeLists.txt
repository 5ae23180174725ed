cmake_minimum_required(VERSION 3.18...3.30)
project(cuvis LANGUAGES CXX)

option(CUVIS_WERROR "Treat the compiler's warnings as errors" OFF)
option(CUVIS_UNITY "Compile all sources as one, which is quicker unless few have changed" ON)
set(CUVIS_SANITIZE "" CACHE STRING "What to pass to -fsanitize= for the last instruction set")
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(CUVIS_ISAS "portable;avx2;avx512" CACHE STRING "The instruction sets to build for")
else()
  set(CUVIS_ISAS "portable" CACHE STRING "The instruction sets to build for")
endif()

find_package(Python 3.11 COMPONENTS Interpreter Development.Module REQUIRED)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS cuda_kernels/cpu/*.cpp)
# On x86-64 few machines need the portable build, and optimising it in full would take longer than both others.
if("avx2" IN_LIST CUVIS_ISAS OR "avx512" IN_LIST CUVIS_ISAS)
  set(flags_portable -O1)
endif()
set(flags_avx2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt -mtune=skylake)
set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512bw -mavx512vl -mprefer-vector-width=512)

list(REMOVE_DUPLICATES CUVIS_ISAS)
list(GET CUVIS_ISAS -1 last_isa)

# A module of its own for each instruction set, so that the linker cannot mix their inline functions.
foreach(isa IN LISTS CUVIS_ISAS)
  nanobind_add_module(_${isa} NOMINSIZE NOSTRIP NB_SUPPRESS_WARNINGS ${sources})
  target_compile_definitions(_${isa} PRIVATE CUVIS_MODULE=_${isa})
  # Most of the time to compile a file goes to its headers.
  set_target_properties(_${isa} PROPERTIES UNITY_BUILD ${CUVIS_UNITY} UNITY_BUILD_BATCH_SIZE 0)
  # Visibility is equal on all backends only if no multiply and add are fused.
  target_compile_options(_${isa} PRIVATE -O2 -ffp-contract=off -fno-math-errno -Wall -Wextra -Wno-psabi ${flags_${isa}})
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12's vectoriser drops the rounding from (double)(float)x. Early scheduling interleaves independent chains.
    target_compile_options(_${isa} PRIVATE -fno-tree-slp-vectorize -fschedule-insns -fsched-pressure)
  endif()
  if(isa STREQUAL "avx2" AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 12)
    # Or GCC copies structs in halves of a register, and each load of a whole one then stalls.
    target_compile_options(_${isa} PRIVATE -mmove-max=256 -mstore-max=256)
  endif()
  target_link_libraries(_${isa} PRIVATE Threads::Threads)
  if(CUVIS_WERROR)
    target_compile_options(_${isa} PRIVATE -Werror)
  endif()
  if(CUVIS_SANITIZE AND isa STREQUAL last_isa)
    # The checks left out would pin every temporary vector in memory, and the build would take many times as long.
    target_compile_options(_${isa} PRIVATE -O1 -g1 -fsanitize=${CUVIS_SANITIZE} -fno-sanitize-recover=all
                           -fno-sanitize-address-use-after-scope -fno-sanitize=null,alignment,object-size,pointer-overflow,vptr)
    target_link_options(_${isa} PRIVATE -fsanitize=${CUVIS_SANITIZE})
  endif()
  install(TARGETS _${isa} LIBRARY DESTINATION cuvis/backends/cpu)
endforeach()
