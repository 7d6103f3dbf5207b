"""The sizes past which a curve file is refused. All are far above real use."""

from collections.abc import Collection, Sized

from tracer.errors import InputError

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
MAX_JSON_OBJECTS = 1_000_000  # and lists; each takes about 200 bytes once parsed
MAX_JSON_VALUES = 10_000_000
MAX_XML = 20_000_000  # characters of an XML file, which is parsed whole
MAX_XML_MARKS = 1_000_000  # its tags and attributes; a point takes 6
MAX_HELD_ELEMENTS = 100_000  # of a workbook's XML at once; a full row has 16,384 cells of 2 to 4
MAX_SHEET_ROWS = 1_100_000  # a sheet has 1,048,576
MAX_EMPTY_CELLS = 2_000_000  # of a table, beyond those that its filled cells account for
MAX_TAG = 1_000_000  # bytes from one tag of a workbook to the next; a cell holds 32,767 characters
MAX_NAMESPACE = 300  # characters; XML parsers copy it into every name
EMPTY_A_FILLED = 20  # cells: curves side by side may differ that much in length


def refuse_sparse(width: int, rows: Collection[Sized]) -> None:
    """Refuse short rows that would take far more memory at full `width` than in their file."""
    if width * len(rows) > MAX_EMPTY_CELLS + EMPTY_A_FILLED * sum(map(len, rows)):
        raise InputError(
            f"a table is over the limit of {MAX_EMPTY_CELLS:,} empty cells. "
            "Put its curves one below the other."
        )
