"""What reading a file can make public besides its noisy counts. The guarantee names each.

Which of them apply follows from the kind of file, its header and the options, never from a record.
"""

FILLED_ROWS = "filled-rows"
LINES = "lines"
READ_CATEGORIES = "read-categories"
CAVEATS = {
    FILLED_ROWS: "n counts the file's rows that are not blank",
    LINES: "n counts the file's lines, blank or not",
    READ_CATEGORIES: "the categories were read from the file",
}
ABOUT_N = (FILLED_ROWS, LINES)
