// What every kernel starts from. NVRTC has no standard headers, so the GPU side includes none.
//
// A kernel is a function of a Span of work items. The CPU hands each thread a long span; the GPU
// hands each thread spans of a few items, through the thin entry in the kernel's .cu file.
#pragma once

#if defined(__CUDACC__) || defined(__CUDACC_RTC__)
#define CF_GPU 1
#define CF_FN __device__ __forceinline__
#define CF_KERNEL(name)
#else
#define CF_GPU 0
#define CF_FN inline __attribute__((always_inline))
#endif

#if CF_GPU || defined(__clang__)
#define CF_UNROLL _Pragma("unroll")
#else
#define CF_UNROLL _Pragma("GCC unroll 32")
#endif

typedef unsigned char u8;
typedef short i16;
typedef unsigned short u16;
typedef int i32;
typedef unsigned int u32;
typedef long long i64;
typedef unsigned long long u64;

namespace cf {

struct Span {
  i64 begin, end;
  float* workspace;  // this thread's own, as large as launch(workspace=) asked for
};

CF_FN i64 least(i64 a, i64 b) { return a < b ? a : b; }

// Calls body(row, column, count) for each piece of a row that the span covers.
template <class Body>
CF_FN void for_rows(Span span, i64 cols, Body body) {
  i64 row = span.begin / cols, col = span.begin - row * cols;
  for (i64 left = span.end - span.begin; left > 0; ++row, col = 0) {
    const i64 count = least(left, cols - col);
    body(row, col, count);
    left -= count;
  }
}

#if CF_GPU
CF_FN i64 thread_index() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }
CF_FN i64 thread_count() { return (i64)gridDim.x * blockDim.x; }

// The 32 threads of a warp interleave their workspaces, so that their accesses coalesce. The stride
// is a constant because the compiler can then keep one address in registers, not one for each row.
constexpr int WARP = 32;
CF_FN float* thread_workspace(float* workspace, i64 rows) {
  return workspace + thread_index() / WARP * WARP * rows + thread_index() % WARP;
}

// A grid-stride loop, so any grid covers any number of items.
template <class Body>
CF_FN void for_spans(i64 items, i64 width, float* workspace, Body body) {
  for (i64 i = thread_index() * width; i < items; i += thread_count() * width)
    body(Span{i, least(i + width, items), workspace});
}

// The body of an entry is one of these. Python reads from it how many items a thread takes at a time.
#define CF_SPANS(width, kernel, ...) \
  cf::for_spans(items, width, nullptr, [&](cf::Span span) { cf::kernel(span, __VA_ARGS__); })
#define CF_EACH(kernel, ...) CF_SPANS(1, kernel, __VA_ARGS__)
#define CF_PACKED(kernel, ...) CF_SPANS(cf::LANES, kernel, __VA_ARGS__)
#define CF_EACH_WITH_WORKSPACE(kernel, ...)                                \
  cf::for_spans(items, 1, cf::thread_workspace(workspace, workspace_rows), \
                [&](cf::Span span) { cf::kernel(span, __VA_ARGS__); })

CF_FN void atomic_add(i32* to, i32 value) { atomicAdd(to, value); }
CF_FN void atomic_add(i64* to, i64 value) { atomicAdd((u64*)to, (u64)value); }
CF_FN i32 atomic_swap_if(i32* at, i32 expected, i32 value) { return atomicCAS(at, expected, value); }
CF_FN i32 shared_load(const i32* at) { return *(const volatile i32*)at; }
CF_FN void shared_store(i32* at, i32 value) { *(volatile i32*)at = value; }
// For a counter that launch(grain=) gives to one CPU thread alone.
CF_FN void owned_add(i64* to, i64 value) { atomic_add(to, value); }
CF_FN void prefetch(const void*) {}
#else
CF_FN void atomic_add(i32* to, i32 value) { __atomic_fetch_add(to, value, __ATOMIC_RELAXED); }
CF_FN void atomic_add(i64* to, i64 value) { __atomic_fetch_add(to, value, __ATOMIC_RELAXED); }
CF_FN i32 atomic_swap_if(i32* at, i32 expected, i32 value) {
  __atomic_compare_exchange_n(at, &expected, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
  return expected;
}
CF_FN i32 shared_load(const i32* at) { return __atomic_load_n(at, __ATOMIC_RELAXED); }
CF_FN void shared_store(i32* at, i32 value) { __atomic_store_n(at, value, __ATOMIC_RELAXED); }
CF_FN void owned_add(i64* to, i64 value) { *to += value; }
CF_FN void prefetch(const void* at) { __builtin_prefetch(at, 0, 2); }
#endif

}  // namespace cf

#if !CF_GPU
#include <registry.h>
#endif
