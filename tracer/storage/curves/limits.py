"""The sizes past which a curve file is refused. All are far above real use."""

MAX_TEXT_BYTES = 4_000_000_000  # of a text file, unpacked: 400,000 exported curves of 100 points
MAX_WORKBOOK_BYTES = 500_000_000  # of a workbook, unpacked
MAX_JSON = 100_000_000  # characters, since JSON is parsed whole
MAX_PACKING = 300  # unpacked over packed size; tables of measurements stay below 30
MAX_LINE = 10_000_000  # characters
MAX_COLUMNS = 20_000
MAX_TEXT_LINES = 50_000  # in a row with no point among them
MAX_BLANK_LINES = 1_100_000  # in a row; a spreadsheet may save all its empty rows
MAX_POINTS = 1_000_000  # of one curve
MAX_ROWS = 100_000_000  # of one table
MAX_CURVES = 2_000_000
