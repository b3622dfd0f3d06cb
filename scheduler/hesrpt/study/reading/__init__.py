"""Files as people, Windows and spreadsheets save them. Every reader decodes and trims here.

What can be read in only one way is read. What can be read in two is refused, with the line.

- Encodings: UTF-8, UTF-16, and UTF-32 with a mark. Other bytes are read as Windows-1252, with a
  warning. Spreadsheets and other binary files are refused.
- Layouts: commas, semicolons, tabs, bars or spaces, with titles above the header and blank rows.
  Rows of units or totals, more fields than the header has, and an open quote are refused.
- Numbers: either decimal mark, and thousands separators. `1,234`, or `1.234` between semicolons, is
  refused if no other cell shows which mark is in use.
- Dates: ISO 8601, `31/01/2024`, `1/31/24 1:05 PM`, `31.01.2024` and `31 Jan 2024`; in traces, Unix
  times down to nanoseconds. `01/02/2024` needs `--dates` if no other row settles it, and so do a
  spreadsheet's serial dates.
- Durations: `90`, `1h30m`, `01:30:00` and `1-02:03:04`. `10:30` is refused, outside sacct output
  and scaling tables.
- YAML: anchors and merges; and JSON, also as `jq` prints it for Jobs, or below a prompt or a
  warning. Repeated keys are refused, and so are over 1,000,000 values with aliases written out.
"""
