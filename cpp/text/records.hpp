// Splits well-formed CSV text (RFC 4180, with any line end) into dictionary-coded columns.
//
// It stops at the first record that is unfinished, oddly quoted or of the wrong width, and leaves
// that to a general reader. Up to there it agrees with Python's csv module.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

namespace dpchisq {

struct CodedColumn {
  std::vector<std::int32_t> codes;
  std::vector<std::string_view> values;  // As they are written, with any quotation marks.
};

struct SplitRecords {
  std::vector<CodedColumn> columns;
  std::size_t bytes = 0;  // How much of the text was taken.
  std::size_t lines = 0;
};

// Keeps the fields at `positions`, each of which is under `width`. Blank records are skipped.
SplitRecords split_records(std::string_view text, char delimiter, std::size_t width,
                           std::span<const std::size_t> positions);

}  // namespace dpchisq
