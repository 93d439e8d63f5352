// Just enough of CUDA to run the real __global__ entries on the host, one thread after another.
#define __CUDACC_RTC__
#define __device__
#define __global__
#define __forceinline__ inline

struct Dim { unsigned x; };
static thread_local Dim threadIdx, blockIdx, blockDim, gridDim;

template <class T> T atomicAdd(T* to, T value) { return __atomic_fetch_add(to, value, __ATOMIC_RELAXED); }
template <class T> T atomicCAS(T* at, T expected, T value) { return __sync_val_compare_and_swap(at, expected, value); }
template <class T> T atomicMin(T* at, T value) { const T old = *at; if (value < old) *at = value; return old; }
template <class T> T atomicMax(T* at, T value) { const T old = *at; if (value > old) *at = value; return old; }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline float sqrtf(float value) { return __builtin_sqrtf(value); }
inline double sqrt(double value) { return __builtin_sqrt(value); }

inline int __ffs(int value) { return __builtin_ffs(value); }

struct alignas(16) int4 { int x, y, z, w; };  // the sanitizer refuses a load that is not aligned, as a GPU does
template <class T> T __ldg(const T* from) { return *from; }
inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
  return (1ull * high << 32 | low) >> shift % 32;
}

// The SIMD intrinsics, which treat a word as four unsigned bytes.
#define SHIM_BYTEWISE(name, result)                   \
  inline unsigned name(unsigned x, unsigned y) {      \
    unsigned word = 0;                                \
    for (int shift = 0; shift < 32; shift += 8) {     \
      const int a = x >> shift & 255, b = y >> shift & 255; \
      word |= (unsigned)((result) & 255) << shift;    \
    }                                                 \
    return word;                                      \
  }
SHIM_BYTEWISE(__vadd4, a + b)
SHIM_BYTEWISE(__vsub4, a - b)
SHIM_BYTEWISE(__vmaxu4, a > b ? a : b)
SHIM_BYTEWISE(__vminu4, a < b ? a : b)
SHIM_BYTEWISE(__vcmpeq4, -(a == b))
SHIM_BYTEWISE(__vcmpgtu4, -(a > b))

namespace shim {

template <int...> struct Indices {};

// A parameter's type as the compiler sees it: * for an array, then NumPy's kind and size.
template <class T> struct Type {
  static char* write(char* to) {
    *to++ = T(0.5) != 0 ? 'f' : T(-1) < 0 ? 'i' : 'u', *to++ = '0' + sizeof(T), *to++ = ' ';
    return to;
  }
};
template <class T> struct Type<T*> {
  static char* write(char* to) { return *to = '*', Type<T>::write(to + 1); }
};

template <class... Parameters>
void describe(void (*)(Parameters...), char* to) { ((to = Type<Parameters>::write(to)), ...); }

template <class... Parameters>
void launch(void (*entry)(Parameters...), void** values, unsigned blocks, unsigned threads, bool backward) {
  gridDim.x = blocks, blockDim.x = threads;
  [&]<int... I>(Indices<I...>) {
    const unsigned long long count = 1ull * blocks * threads;
    for (unsigned long long step = 0; step < count; ++step) {
      const unsigned long long thread = backward ? count - 1 - step : step;
      blockIdx.x = thread / threads, threadIdx.x = thread % threads;
      entry(*static_cast<Parameters*>(values[I])...);
    }
  }(Indices<__integer_pack(int(sizeof...(Parameters)))...>{});
}

}  // namespace shim

#define SHIM_ENTRY(name)                                                                   \
  extern "C" void describe_##name(char* to) { shim::describe(name, to); }                  \
  extern "C" void launch_##name(void** values, unsigned blocks, unsigned threads, int backward) { \
    shim::launch(name, values, blocks, threads, backward);                                 \
  }
