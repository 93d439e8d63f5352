// Lets a kernel announce itself to the Python module with CF_KERNEL(name), so that the kernels
// compile without nanobind and a new one needs no binding of its own.
#pragma once
#include <map>
#include <string>
#include <type_traits>
#include <utility>

namespace cf {

union Argument {
  void* array;
  i64 whole;
  float real;
};

struct Kernel {
  void (*run)(Span, const Argument*);
  std::size_t arity;
};

std::map<std::string, Kernel>& registry();

template <class T>
T unpack(Argument argument) {
  if constexpr (std::is_pointer_v<T>) return static_cast<T>(argument.array);
  else if constexpr (std::is_same_v<T, float>) return argument.real;
  else return argument.whole;
}

template <auto function, class... Parameters, std::size_t... I>
__attribute__((flatten)) void call(Span span, const Argument* arguments, std::index_sequence<I...>) {
  function(span, unpack<Parameters>(arguments[I])...);
}

template <auto function, class... Parameters>
bool announce(const char* name, void (*)(Span, Parameters...)) {
  auto run = [](Span span, const Argument* arguments) {
    call<function, Parameters...>(span, arguments, std::index_sequence_for<Parameters...>{});
  };
  return registry().emplace(name, Kernel{run, sizeof...(Parameters)}).second;
}

}  // namespace cf

#define CF_KERNEL(name) static const bool name##_announced = announce<name>(#name, name);
