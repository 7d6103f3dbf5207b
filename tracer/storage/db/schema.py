"""The database format. docs/data.md describes it.

Format n is what the first n migrations make. A released migration never changes: add another.
An older tracer that has the file open must be able to go on writing, so a table that a migration
replaces stays as a view. A new channel or result field needs no migration: `migrate` adds it.
"""

import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import cache

from tracer.quantities import CHANNELS
from tracer.storage.db.rows import RESULT_COLUMNS

APPLICATION_ID = 0x49565452  # "IVTR"

_VERSION_1 = """
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO state VALUES ('bench', '"' || lower(hex(randomblob(8))) || '"');

CREATE TABLE documents (id INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE, json TEXT NOT NULL);

CREATE TABLE modules (name TEXT PRIMARY KEY, model INTEGER REFERENCES documents, file TEXT);

CREATE TABLE sweeps (
    id INTEGER PRIMARY KEY,
    module TEXT NOT NULL REFERENCES modules,
    time INTEGER,
    irradiance REAL, cell_temperature REAL, module_temperature REAL, air_temperature REAL,
    back_sheet_delta REAL NOT NULL, lead_resistance REAL NOT NULL,
    flags TEXT NOT NULL,
    setup INTEGER NOT NULL REFERENCES documents,
    source TEXT, label TEXT, digest BLOB
);
CREATE INDEX sweeps_by_module ON sweeps (module);
CREATE INDEX sweeps_by_time ON sweeps (time);
CREATE UNIQUE INDEX sweeps_by_digest ON sweeps (digest) WHERE digest IS NOT NULL;

CREATE TABLE points (
    sweep INTEGER PRIMARY KEY REFERENCES sweeps,
    voltage BLOB NOT NULL, current BLOB NOT NULL, time BLOB, role BLOB, weather BLOB NOT NULL
);

CREATE TRIGGER keep_sweeps BEFORE UPDATE ON sweeps
BEGIN SELECT RAISE(ABORT, 'raw sweeps never change'); END;
CREATE TRIGGER keep_points BEFORE UPDATE ON points
BEGIN SELECT RAISE(ABORT, 'raw sweeps never change'); END;

CREATE TABLE adjustments (
    sweep INTEGER PRIMARY KEY REFERENCES sweeps,
    irradiance_gain REAL NOT NULL, temperature_offset REAL NOT NULL
);

CREATE TABLE pending (sweep INTEGER PRIMARY KEY REFERENCES sweeps);

CREATE TABLE results (
    sweep INTEGER PRIMARY KEY REFERENCES sweeps,
    model INTEGER REFERENCES documents,
    status TEXT NOT NULL, message TEXT, good INTEGER NOT NULL,
    flags TEXT NOT NULL, findings TEXT NOT NULL,
    irradiance REAL, cell_temperature REAL, module_temperature REAL,
    ideality REAL, rmse REAL, points INTEGER NOT NULL, outliers INTEGER NOT NULL,
    drift_percent REAL, hysteresis_percent REAL,
    photocurrent REAL, saturation_current REAL, resistance_series REAL, resistance_shunt REAL,
    nNsVth REAL,
    photocurrent_low REAL, photocurrent_high REAL,
    saturation_current_low REAL, saturation_current_high REAL,
    resistance_series_low REAL, resistance_series_high REAL,
    resistance_shunt_low REAL, resistance_shunt_high REAL,
    nNsVth_low REAL, nNsVth_high REAL,
    measured_i_sc REAL, measured_v_oc REAL, measured_i_mp REAL, measured_v_mp REAL,
    measured_p_mp REAL,
    expected_i_sc REAL, expected_v_oc REAL, expected_i_mp REAL, expected_v_mp REAL,
    expected_p_mp REAL,
    expected_photocurrent REAL, expected_saturation_current REAL,
    expected_resistance_series REAL, expected_resistance_shunt REAL, expected_nNsVth REAL,
    error_percent_i_sc REAL, error_percent_v_oc REAL, error_percent_i_mp REAL,
    error_percent_v_mp REAL, error_percent_p_mp REAL,
    stc_i_sc REAL, stc_v_oc REAL, stc_i_mp REAL, stc_v_mp REAL, stc_p_mp REAL,
    stc_procedure TEXT, stc_long_extrapolation INTEGER,
    loss_photocurrent REAL, loss_diode REAL, loss_series REAL, loss_shunt REAL, loss_mismatch REAL,
    sensor_implied_irradiance REAL, sensor_implied_temperature REAL, sensor_message TEXT,
    finding_details TEXT
);

CREATE TABLE slots (
    module TEXT NOT NULL, time INTEGER NOT NULL, last INTEGER NOT NULL, count INTEGER NOT NULL,
    sweep INTEGER REFERENCES sweeps, reason TEXT, detail TEXT NOT NULL,
    PRIMARY KEY (module, time)
) WITHOUT ROWID;

CREATE TABLE log (
    module TEXT NOT NULL, time INTEGER NOT NULL,
    irradiance REAL, module_temperature REAL, voltage REAL, current REAL, power REAL, energy REAL
);
CREATE INDEX log_by_time ON log (module, time);
"""

# Sweeps whose results were compared with another nameplate than the present one keep that model.
FIND_PERIODS = """
WITH sheets AS (
    SELECT id, json_extract(json, '$.datasheet.i_sc', '$.datasheet.v_oc', '$.datasheet.i_mp',
        '$.datasheet.v_mp') AS sheet FROM documents WHERE json_valid(json)
)
INSERT OR IGNORE INTO periods SELECT sweeps.id, results.model, NULL
FROM sweeps JOIN results ON sweep = sweeps.id JOIN modules ON name = module
WHERE results.model != modules.model AND (SELECT sheet FROM sheets WHERE id = results.model)
    != (SELECT sheet FROM sheets WHERE id = modules.model)
"""

_VERSION_2 = f"""
ALTER TABLE sweeps ADD COLUMN weather_names TEXT;
ALTER TABLE sweeps ADD COLUMN checksum INTEGER;
ALTER TABLE results ADD COLUMN effective_irradiance REAL;
ALTER TABLE results ADD COLUMN fill_factor REAL;
ALTER TABLE results ADD COLUMN efficiency REAL;
ALTER TABLE results ADD COLUMN performance_percent REAL;

CREATE TABLE retired (sweep INTEGER PRIMARY KEY);
INSERT INTO retired SELECT sweep FROM points UNION SELECT sweep FROM results
UNION SELECT sweep FROM pending UNION SELECT sweep FROM adjustments
UNION SELECT sweep FROM slots WHERE sweep NOT NULL EXCEPT SELECT id FROM sweeps;
CREATE TRIGGER retire_sweeps AFTER DELETE ON sweeps
BEGIN INSERT OR IGNORE INTO retired VALUES (old.id); END;

CREATE TABLE exclusions (sweep INTEGER PRIMARY KEY REFERENCES sweeps, reason TEXT NOT NULL);
CREATE TABLE time_shifts (sweep INTEGER PRIMARY KEY REFERENCES sweeps, shift INTEGER NOT NULL);
CREATE TABLE notes (module TEXT, time INTEGER NOT NULL, text TEXT NOT NULL);
CREATE TABLE mountings (sweep INTEGER PRIMARY KEY REFERENCES sweeps, json TEXT NOT NULL);
CREATE TABLE origins (
    sweep INTEGER PRIMARY KEY REFERENCES sweeps, bench TEXT NOT NULL, number INTEGER NOT NULL
);
CREATE INDEX origins_by_number ON origins (bench, number);

CREATE TABLE periods (
    sweep INTEGER PRIMARY KEY REFERENCES sweeps, model INTEGER NOT NULL REFERENCES documents,
    file TEXT
);
{FIND_PERIODS};
"""

# What format 2 kept in a table for each kind. A `revised` of 0 marks a row that is still there.
FORMAT_2_TABLES = ("adjustments", "exclusions", "time_shifts", "mountings", "periods")
_CONVERT = """
INSERT OR IGNORE INTO annotations
SELECT 'irradiance_gain', sweep, nullif(irradiance_gain, 1), 0 FROM adjustments
UNION ALL SELECT 'temperature_offset', sweep, nullif(temperature_offset, 0), 0 FROM adjustments
UNION ALL SELECT 'exclusion', sweep, reason, 0 FROM exclusions
UNION ALL SELECT 'shift', sweep, shift, 0 FROM time_shifts
UNION ALL SELECT 'mounting', sweep, json, 0 FROM mountings
UNION ALL SELECT 'model', sweep, json_array(model, file, 0), 0 FROM periods;
WITH present AS (
    SELECT module, min(time) AS since FROM sweeps
    WHERE EXISTS (SELECT 1 FROM periods) AND id NOT IN (SELECT sweep FROM periods) GROUP BY module
)
INSERT OR IGNORE INTO model_periods
SELECT 'period', module, max(time) + 1, json_array(model, file, 0)
FROM periods JOIN sweeps ON id = sweep LEFT JOIN present USING (module)
WHERE time < coalesce(since, time + 1) GROUP BY module, model, file;
"""

# The first value of a row of each new table names its kind, by which salvage recognises it.
_VERSION_3 = f"""
CREATE TABLE annotations (
    kind TEXT NOT NULL, sweep INTEGER NOT NULL REFERENCES sweeps, value, revised INTEGER NOT NULL,
    PRIMARY KEY (kind, sweep)
) WITHOUT ROWID;
CREATE TABLE model_periods (
    kind TEXT NOT NULL, module TEXT NOT NULL, until INTEGER NOT NULL, version TEXT NOT NULL,
    PRIMARY KEY (kind, module, until)
) WITHOUT ROWID;
{_CONVERT}
UPDATE annotations SET revised = 1;

ALTER TABLE modules ADD COLUMN revised INTEGER;
ALTER TABLE modules ADD COLUMN on_bench INTEGER;
UPDATE modules SET on_bench = 1 WHERE name IN (SELECT module FROM sweeps WHERE digest IS NULL);
ALTER TABLE notes ADD COLUMN revised INTEGER;
ALTER TABLE notes ADD COLUMN removed INTEGER;
CREATE INDEX sweeps_by_module_time ON sweeps (module, time);

DROP TABLE adjustments;
DROP TABLE exclusions;
DROP TABLE time_shifts;
DROP TABLE mountings;
DROP TABLE periods;
CREATE VIEW adjustments AS SELECT sweep,
    coalesce(max(value) FILTER (WHERE kind = 'irradiance_gain'), 1.0) AS irradiance_gain,
    coalesce(max(value) FILTER (WHERE kind = 'temperature_offset'), 0.0) AS temperature_offset
FROM annotations WHERE kind IN ('irradiance_gain', 'temperature_offset') GROUP BY sweep;
CREATE VIEW exclusions AS SELECT sweep, value AS reason
FROM annotations WHERE kind = 'exclusion' AND value NOT NULL;
CREATE VIEW time_shifts AS SELECT sweep, value AS shift
FROM annotations WHERE kind = 'shift' AND value NOT NULL;
CREATE VIEW mountings AS SELECT sweep, value AS json
FROM annotations WHERE kind = 'mounting' AND value NOT NULL;
CREATE VIEW periods AS
SELECT id AS sweep, json_extract(own, '$[0]') AS model, json_extract(own, '$[1]') AS file FROM (
    SELECT id, coalesce((SELECT value FROM annotations WHERE kind = 'model' AND sweep = id), (
        SELECT version FROM model_periods
        WHERE kind = 'period' AND module = sweeps.module AND until > time ORDER BY until LIMIT 1
    )) AS own FROM sweeps
) WHERE json_extract(own, '$[0]') NOT NULL;
"""

MIGRATIONS = [_VERSION_1, _VERSION_2, _VERSION_3]


def is_current(sql: sqlite3.Connection) -> bool:
    """Whether the file has the newest format, and every column."""
    return _version(sql) >= len(MIGRATIONS) and not any(_lacking(sql))


def is_intact(sql: sqlite3.Connection) -> bool:
    """Whether the file has the columns of its format, and no table of a later one."""
    version, found = _version(sql), _tables(sql)
    made = _made_by(tuple(MIGRATIONS[:version]))
    later = found.keys() & _made_by(tuple(MIGRATIONS[: version + 1])).keys() - made.keys()
    return not later and all(found.get(t, [])[: len(names)] == names for t, names in made.items())


def migrate(sql: sqlite3.Connection) -> None:
    """Bring the file up to date, within the caller's transaction."""
    version = _version(sql)
    run(sql, "".join(MIGRATIONS[version:]))
    add_columns(sql, "sweeps", CHANNELS)
    add_columns(sql, "results", RESULT_COLUMNS)
    sql.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    sql.execute(f"PRAGMA user_version = {max(version, len(MIGRATIONS))}")


def show_as_current(sql: sqlite3.Connection) -> None:
    """Without changing the file, add temporary tables and views that hold what `migrate` would."""
    version = _version(sql)
    for table, missing in list(_lacking(sql)):
        if _columns(sql, table):
            cells = ", ".join(f"NULL AS {c}" if c in missing else c for c in layout()[table])
            sql.execute(f"CREATE TEMP VIEW {table} AS SELECT {cells} FROM main.{table}")
        else:
            _add_temporary(sql, table)
    if version < 3:
        add_format_2_tables(sql)
        convert_format_2_tables(sql, find_periods=version == 1)


def add_format_2_tables(sql: sqlite3.Connection) -> None:
    """As temporary tables, where the file has no such table."""
    for table in FORMAT_2_TABLES:
        if table not in _tables(sql):
            _add_temporary(sql, table)


def convert_format_2_tables(sql: sqlite3.Connection, find_periods: bool) -> None:
    """Add their rows to the tables of format 3."""
    run(sql, f"{FIND_PERIODS};{_CONVERT}" if find_periods else _CONVERT)


def drop_temporary(sql: sqlite3.Connection) -> None:
    """Undo `show_as_current` and `add_format_2_tables`."""
    listed = "SELECT type, name FROM sqlite_temp_master WHERE type IN ('table', 'view')"
    for kind, name in sql.execute(listed).fetchall():
        sql.execute(f"DROP {kind} temp.{name}")


def run(sql: sqlite3.Connection, script: str) -> None:
    """Statements one by one, as `executescript` would commit."""
    statement = ""
    for part in script.split(";"):
        if sqlite3.complete_statement(statement := f"{statement}{part};"):
            sql.execute(statement)
            statement = ""


def add_columns(
    sql: sqlite3.Connection, table: str, names: Iterable[str], schema: str = "main"
) -> None:
    """Add those of the columns that are missing. They have no type, so they take any value."""
    present = _columns(sql, table, schema)
    for name in names:
        if name not in present:
            sql.execute(f"ALTER TABLE {schema}.{table} ADD COLUMN {name}")


@cache
def layout() -> dict[str, list[str]]:
    """The columns of a new database: the migrations', and one for each channel and result."""
    with closing(sqlite3.connect(":memory:")) as sql:
        migrate(sql)
        return _tables(sql)


@cache
def _made_by(migrations: tuple[str, ...]) -> dict[str, list[str]]:
    with closing(sqlite3.connect(":memory:")) as sql:
        sql.executescript("".join(migrations))
        return _tables(sql)


def _add_temporary(sql: sqlite3.Connection, table: str) -> None:
    """As its first migration made it, and with the columns added since."""
    script = "".join(MIGRATIONS)
    definition = script[script.index(f"CREATE TABLE {table} (") :].partition(";")[0]
    sql.execute(re.sub(r" REFERENCES \w+", "", definition.replace("TABLE", "TEMP TABLE", 1)))
    add_columns(sql, table, layout().get(table, ()), "temp")


def _tables(sql: sqlite3.Connection) -> dict[str, list[str]]:
    names = sql.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
    return {table: _columns(sql, table) for (table,) in names}


def _lacking(sql: sqlite3.Connection) -> Iterator[tuple[str, set[str]]]:
    for table, columns in layout().items():
        if missing := set(columns).difference(_columns(sql, table)):
            yield table, missing


def _columns(sql: sqlite3.Connection, table: str, schema: str = "main") -> list[str]:
    return [row[1] for row in sql.execute("SELECT * FROM pragma_table_info(?, ?)", [table, schema])]


def _version(sql: sqlite3.Connection) -> int:
    return int(sql.execute("PRAGMA user_version").fetchone()[0])
