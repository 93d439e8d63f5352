// The Python module of one CPU build. cuda_filters.launch has checked the arguments' types.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>

#include <memory>
#include <vector>

#include "pixels.h"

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

template <class T, int DIMENSIONS>
using Array = nb::ndarray<T, nb::ndim<DIMENSIONS>, nb::c_contig, nb::device::cpu>;

template <class T>
void undo_differences(Array<T, 2> block) {
  for (std::size_t row = 0; row < block.shape(0) && block.shape(1); ++row)
    cf::undo_differences(&block(row, 0), block.shape(1));
}

void undo_float_differences(Array<u32, 2> block) {
  std::vector<u8> bytes;
  for (std::size_t row = 0; row < block.shape(0) && block.shape(1); ++row)
    cf::undo_float_differences(&block(row, 0), block.shape(1), bytes);
}

template <class T>
void drop_invalid(Array<const T, 2> numbers, Array<u8, 2> usable, T low, T high, T first, T second) {
  if (numbers.size() != usable.size()) throw nb::value_error("numbers and usable differ in size");
  cf::drop_invalid(numbers.data(), usable.data(), usable.size(), low, high, first, second);
}

template <class T>
void average(Array<const T, 2> values, Array<const u8, 2> valid, Array<const double, 2> ys, Array<const double, 2> xs,
             double half_height, double half_width, Array<float, 2> out) {
  const cf::Source<T> source{values.data(), valid.data(), (i64)values.shape(0), (i64)values.shape(1)};
  const std::size_t rows = out.shape(0), cols = out.shape(1);
  if (valid.size() != values.size()) throw nb::value_error("values and valid differ in size");
  if (ys.size() == rows && xs.size() == cols && ys.shape(1) == 1 && xs.shape(0) == 1)
    cf::average_rows_and_columns(source, ys.data(), xs.data(), half_height, half_width, out.data(), rows, cols);
  else if (ys.size() == out.size() && xs.size() == out.size())
    cf::average_boxes(source, ys.data(), xs.data(), half_height, half_width, out.data(), out.size());
  else throw nb::value_error("the centres do not match out");
}

template <class T>
using View = nb::ndarray<T, nb::ndim<2>, nb::device::cpu>;

void average_pairs(Array<const u16, 2> values, Array<const u8, 2> valid, View<u16> out, View<u8> usable) {
  const std::size_t rows = out.shape(0), cols = out.shape(1);
  if (values.shape(0) != 2 * rows || values.shape(1) != 2 * cols || valid.size() != values.size() ||
      usable.shape(0) != rows || usable.shape(1) != cols || (cols > 1 && (out.stride(1) != 1 || usable.stride(1) != 1)))
    throw nb::value_error("values must have twice the rows and columns of out, whose rows must be contiguous");
  for (std::size_t row = 0; row < rows && cols; ++row)
    cf::average_pairs(&values(2 * row, 0), &valid(2 * row, 0), &out(row, 0), &usable(row, 0), cols);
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
  const nb::call_guard<nb::gil_scoped_release> in_parallel;
  module.def("undo_differences_uint8", &undo_differences<u8>, in_parallel);
  module.def("undo_differences_uint16", &undo_differences<u16>, in_parallel);
  module.def("undo_differences_uint32", &undo_differences<u32>, in_parallel);
  module.def("undo_float_differences", &undo_float_differences, in_parallel);
  module.def("drop_invalid_uint16", &drop_invalid<u16>, in_parallel);
  module.def("drop_invalid_int16", &drop_invalid<i16>, in_parallel);
  module.def("average_uint16", &average<u16>, in_parallel);
  module.def("average_float32", &average<float>, in_parallel);
  module.def("average_pairs", &average_pairs, in_parallel);
}
