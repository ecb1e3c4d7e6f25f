// Splits well-formed CSV text (RFC 4180, with any line end) into dictionary-coded columns.
//
// It stops at the first record that is unfinished, oddly quoted, of the wrong width, or could hide
// other records in a quoted field, and leaves that to a general reader. Up to there it agrees with
// Python's csv module.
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
  std::size_t blanks = 0;       // Rows with nothing in them.
  std::size_t last_blanks = 0;  // Those of them that no record follows.
};

// Keeps the fields at `positions`, each of which is under `width`. Blank rows are only counted;
// an empty line is a row only where the width is 1.
SplitRecords split_records(std::string_view text, char delimiter, std::size_t width,
                           std::span<const std::size_t> positions);

}  // namespace dpchisq
