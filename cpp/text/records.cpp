#include "text/records.hpp"

#include <algorithm>
#include <unordered_map>

namespace dpchisq {
namespace {

class Scanner {
 public:
  // The text ends with a line end, which stops every loop over an unquoted field.
  Scanner(std::string_view text, char delimiter) : text_(text), delimiter_(delimiter) {}

  [[nodiscard]] std::size_t offset() const { return at_; }
  [[nodiscard]] std::size_t lines() const { return lines_; }

  // False at the end of the text, and for a record that is not well formed.
  bool read_record(std::vector<std::string_view>& fields) {
    fields.clear();
    if (at_ == text_.size()) return false;
    for (;; ++at_) {
      while (delimiter_ != ' ' && text_[at_] == ' ') ++at_;
      const std::size_t start = at_;
      if (text_[at_] != '"') {
        at_ = field_end(at_);
      } else if (!pass_quoted() || !ends_field(text_[at_])) {
        return false;
      }
      fields.emplace_back(&text_[start], at_ - start);
      if (text_[at_] != delimiter_) break;
    }
    pass_character();
    return true;
  }

 private:
  [[nodiscard]] bool ends_field(char c) const { return c == delimiter_ || c == '\n' || c == '\r'; }

  [[nodiscard]] std::size_t field_end(std::size_t at) const {
    while (!ends_field(text_[at])) ++at;
    return at;
  }

  void pass_character() {
    const char c = text_[at_++];
    if (c != '\n' && c != '\r') return;
    ++lines_;
    if (c == '\r' && at_ < text_.size() && text_[at_] == '\n') ++at_;
  }

  bool pass_quoted() {
    const std::size_t start = at_;
    const std::size_t first_line = lines_;
    while (text_[at_] == '"') {  // Again after a doubled quotation mark.
      ++at_;
      while (at_ < text_.size() && text_[at_] != '"') pass_character();
      if (at_ == text_.size()) return false;
      ++at_;
    }
    return lines_ == first_line ||
           text_.substr(start, at_ - start).find(delimiter_) == std::string_view::npos;
  }

  std::string_view text_;
  char delimiter_;
  std::size_t at_ = 0;
  std::size_t lines_ = 0;
};

bool is_blank(std::string_view field) {
  constexpr std::string_view kSpace = " \t\r\n";
  constexpr std::string_view kNoBreakSpace = "\xc2\xa0";
  if (field.starts_with('"')) field = field.substr(1, field.size() - 2);
  while (!field.empty()) {
    const bool wide = field.starts_with(kNoBreakSpace);
    if (!wide && kSpace.find(field[0]) == std::string_view::npos) return false;
    field.remove_prefix(wide ? kNoBreakSpace.size() : 1);
  }
  return true;
}

}  // namespace

SplitRecords split_records(std::string_view text, char delimiter, std::size_t width,
                           std::span<const std::size_t> positions) {
  SplitRecords split{std::vector<CodedColumn>(positions.size())};
  std::vector<std::unordered_map<std::string_view, std::int32_t>> known(positions.size());
  std::vector<std::string_view> fields;
  Scanner scanner(text.substr(0, text.find_last_of("\r\n") + 1), delimiter);
  while (scanner.read_record(fields)) {
    // In a file of one column, "" is how a missing value is told from a blank line.
    const bool marked = width == 1 && fields[0].starts_with('"');
    if (marked || !std::all_of(fields.begin(), fields.end(), is_blank)) {
      if (fields.size() != width) break;
      for (std::size_t i = 0; i < positions.size(); ++i) {
        CodedColumn& column = split.columns[i];
        const auto next = static_cast<std::int32_t>(column.values.size());
        const auto [entry, added] = known[i].try_emplace(fields[positions[i]], next);
        if (added) column.values.push_back(entry->first);
        column.codes.push_back(entry->second);
      }
      split.last_blanks = 0;
    } else if (width == 1 || fields.size() > 1) {
      ++split.blanks;
      ++split.last_blanks;
    }
    split.bytes = scanner.offset();
    split.lines = scanner.lines();
  }
  return split;
}

}  // namespace dpchisq
