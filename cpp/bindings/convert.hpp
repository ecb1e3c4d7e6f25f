// What every binding needs: arrays as spans, and a job that answers Ctrl-C.
// Arguments are validated in Python; the checks here only keep memory safe.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <span>
#include <stdexcept>

#include "runtime/kernels.hpp"

namespace dpchisq::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::span<const T> view(const Array<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

template <class T>
std::span<T> writable(Array<T>& array) {
  return {array.mutable_data(), static_cast<std::size_t>(array.size())};
}

template <class T>
Array<T> make_array(std::size_t size) {
  return Array<T>(static_cast<py::ssize_t>(size));
}

inline void require(bool sizes_agree) {
  if (!sizes_agree) throw std::invalid_argument("dpchisq._core: array sizes do not agree");
}

// Calls kernel(arguments..., execution) without the GIL.
template <class Kernel, class... Arguments>
auto run(std::size_t workers, Kernel kernel, const Arguments&... arguments) {
  const Execution execution{.workers = workers, .check_interrupt = [] {
                              const py::gil_scoped_acquire gil;
                              if (PyErr_CheckSignals() != 0) throw py::error_already_set();
                            }};
  const py::gil_scoped_release released;
  return kernel(arguments..., execution);
}

void bind_simulation(py::module_& module);
void bind_quadform(py::module_& module);
void bind_text(py::module_& module);

}  // namespace dpchisq::bindings
