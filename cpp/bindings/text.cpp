#include <algorithm>

#include "bindings/convert.hpp"
#include "text/records.hpp"

namespace dpchisq::bindings {
namespace {

py::tuple split(std::string_view text, char delimiter, std::size_t width,
                const std::vector<std::size_t>& positions) {
  require(delimiter != '\n' && delimiter != '\r' && delimiter != '"');
  require(std::all_of(positions.begin(), positions.end(),
                      [width](std::size_t i) { return i < width; }));
  const SplitRecords records = [&] {
    const WithoutGil released;
    return split_records(text, delimiter, width, positions);
  }();
  py::list columns;
  for (const CodedColumn& column : records.columns) {
    const Array<std::int32_t> codes(std::ssize(column.codes), column.codes.data());
    columns.append(py::make_tuple(codes, column.values));
  }
  return py::make_tuple(columns, records.bytes, records.lines, records.blanks, records.last_blanks);
}

}  // namespace

void bind_text(py::module_& module) { module.def("split_records", split); }

}  // namespace dpchisq::bindings
