// The Python module of one CPU build. cuda_filters.launch has checked the arguments' types.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>

#include <memory>
#include <vector>

#include "../kernels/floats.h"

namespace nb = nanobind;

std::map<std::string, cf::Kernel>& cf::registry() {
  static std::map<std::string, cf::Kernel> kernels;
  return kernels;
}

namespace {

struct alignas(64) WorkspaceRow { float lanes[cf::FLOAT_LANES]; };

void run(const std::string& name, i64 begin, i64 end, i64 workspace_rows, const nb::tuple& values) {
  const cf::Kernel& kernel = cf::registry().at(name);
  if (values.size() != kernel.arity) throw nb::type_error("the kernel and its entry differ in arity");
  std::vector<cf::Argument> arguments(values.size());
  for (std::size_t i = 0; i < values.size(); ++i) {
    const nb::handle value = values[i];
    if (nb::isinstance<nb::int_>(value)) arguments[i].whole = nb::cast<i64>(value);
    else if (nb::isinstance<nb::float_>(value)) arguments[i].real = (float)nb::cast<double>(value);
    else arguments[i].array = const_cast<void*>(nb::cast<nb::ndarray<nb::ro, nb::device::cpu>>(value, false).data());
  }
  nb::gil_scoped_release released;
  const std::unique_ptr<WorkspaceRow[]> workspace(new WorkspaceRow[workspace_rows + 1]);
  kernel.run(cf::Span{begin, end, workspace[0].lanes}, arguments.data());
}

bool supports([[maybe_unused]] const std::string& build) {
#if defined(__x86_64__)
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  if (build == "avx2") return avx2;
  if (build == "avx512")
    return avx2 && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
           __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vbmi");
#endif
  return build == "baseline";
}

}  // namespace

#define CF_DEFINE_MODULE(name) NB_MODULE(name, module)  // expands the name first
CF_DEFINE_MODULE(CF_MODULE) {
  module.def("run", &run);
  module.def("supports", &supports);
}
