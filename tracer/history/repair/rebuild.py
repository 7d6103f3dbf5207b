"""Make the rows rescued from a damaged file fit together again.

They have been put into a new database, whose temporary tables `by_module` and `by_time` hold the
entries of the old indexes, and `blanked` the sweeps whose points reach into a blank sector.
"""

import sqlite3

from tracer.analysis import screening
from tracer.history import annotations
from tracer.storage.db import damage, rows, schema
from tracer.storage.db.database import Database
from tracer.storage.db.selection import MODEL, revision_after

ALTERED = (
    "SELECT id FROM sweeps JOIN points ON sweep = id"
    f" WHERE coalesce({damage.ALTERED}, id IN blanked)"
)
_OF_SWEEPS = ("points", "pending", "results", "origins")
_REASON_LOST = "It was excluded. The reason was lost to damage."
_NO_DOCUMENT = "NOT IN (SELECT id FROM documents)"
_NO_SWEEP = "NOT IN (SELECT id FROM sweeps)"
_AGREED = (
    "(SELECT min(x) FROM (SELECT json_extract(json, '$.module.{0}') AS x FROM documents)"
    " HAVING min(x) = max(x))"
)
_SAID = "coalesce((SELECT sum(value) FROM annotations WHERE kind IN ({}) AND sweep = lost.id), {})"
_GAIN = _SAID.format("'irradiance_gain'", 1)
_MODULE_OFFSET = _SAID.format("'temperature_offset', 'module_temperature_offset'", 0)
_AIR_OFFSET = _SAID.format("'temperature_offset', 'air_temperature_offset'", 0)
# Points whose row in `sweeps` is gone get their module and time from the indexes, the readings
# from their results, and the settings of the module's sweep before them, or else after.
_REBUILD = f"""
INSERT INTO sweeps (id, module, time, irradiance, module_temperature, cell_temperature,
    air_temperature, rear_irradiance, wind_speed, back_sheet_delta, lead_resistance, flags, setup,
    weather_names, relative_humidity)
SELECT lost.id, lost.module, by_time.time, results.irradiance / {_GAIN},
    results.module_temperature - {_MODULE_OFFSET},
    CASE WHEN coalesce(results.module_temperature, results.air_temperature) IS NULL
        THEN results.cell_temperature - {_MODULE_OFFSET} END,
    results.air_temperature - {_AIR_OFFSET}, results.rear_irradiance,
    results.wind_speed,
    coalesce(near.back_sheet_delta, {_AGREED.format("back_sheet_delta")}, 3),
    coalesce(near.lead_resistance, {_AGREED.format("lead_resistance")}, 0),
    rebuilt_flags(results.flags), coalesce(near.setup, 0), near.weather_names,
    results.relative_humidity
FROM by_module AS lost JOIN points ON points.sweep = lost.id
LEFT JOIN by_time ON by_time.id = lost.id
LEFT JOIN results ON results.sweep = lost.id
LEFT JOIN sweeps AS near ON near.id = coalesce(
    (SELECT max(id) FROM sweeps WHERE module = lost.module AND id < lost.id),
    (SELECT min(id) FROM sweeps WHERE module = lost.module))
WHERE lost.id {_NO_SWEEP}
"""
_STEPS = f"""
INSERT OR IGNORE INTO state VALUES ('bench', json_quote(lower(hex(randomblob(8)))));
CREATE TEMP TABLE shown AS SELECT sweep, flags FROM results
WHERE sweep NOT IN pending AND sweep IN (SELECT id FROM sweeps);
INSERT OR IGNORE INTO pending {ALTERED};
UPDATE sweeps SET flags = trim(replace(flags, 'damaged', '') || ' damaged'), checksum = (
    SELECT checksum({damage.ARRAYS}) FROM points WHERE sweep = id) WHERE id IN ({ALTERED});
INSERT OR IGNORE INTO pending SELECT id FROM by_module EXCEPT SELECT id FROM sweeps;
{_REBUILD};
UPDATE points SET weather = x'' WHERE sweep IN (
    SELECT id FROM sweeps JOIN points ON sweep = id WHERE setup = 0
    OR length(weather) % (4 * coalesce(words(weather_names), 3)));
DELETE FROM sweeps WHERE id NOT IN (SELECT sweep FROM points);
UPDATE sweeps SET setup = 0 WHERE setup {_NO_DOCUMENT};
UPDATE modules SET model = NULL WHERE model {_NO_DOCUMENT};
UPDATE results SET model = NULL WHERE model {_NO_DOCUMENT};
DELETE FROM annotations WHERE kind = 'model' AND json_extract(value, '$[0]') {_NO_DOCUMENT};
DELETE FROM model_periods WHERE json_extract(version, '$[0]') {_NO_DOCUMENT};
INSERT OR IGNORE INTO modules (name, model, revised) SELECT module, results.model, now() FROM (
    SELECT module, max(id) AS id FROM sweeps GROUP BY module) LEFT JOIN results ON sweep = id;
DELETE FROM periods;
{schema.FIND_PERIODS};
INSERT OR REPLACE INTO annotations SELECT 'model', id, json_array(periods.model, NULL, 0), 0
FROM periods JOIN sweeps ON id = sweep JOIN modules ON name = module
WHERE {MODEL} = modules.model AND id NOT IN pending;
UPDATE slots SET sweep = NULL, reason = 'lost' WHERE sweep NOT NULL AND sweep {_NO_SWEEP};
INSERT OR IGNORE INTO pending SELECT id FROM sweeps EXCEPT SELECT sweep FROM results;
{";".join(f"DELETE FROM {table} WHERE sweep {_NO_SWEEP}" for table in _OF_SWEEPS)}
"""


def drop_unreadable(db: Database, sql: sqlite3.Connection) -> None:
    """Delete the rows that `damage.require_sound` would object to, bar altered points."""
    sql.create_function("is_state", 2, damage.is_state)
    sql.create_function("are_findings", 1, damage.are_findings)
    sql.create_function("digest_of", 1, rows.document_digest)
    schema.convert_format_2_tables(sql, find_periods=False)
    sql.execute("UPDATE annotations SET revised = 1 WHERE revised = 0")
    for table in schema.layout():
        sql.execute(f"DELETE FROM {table} WHERE {damage.misfits(db, table)}")
    sql.execute("DELETE FROM state WHERE NOT is_state(key, value) OR key GLOB 'brief:*'")
    sql.execute("DELETE FROM documents WHERE digest != digest_of(json)")
    sql.execute("DELETE FROM results WHERE NOT are_findings(finding_details)")
    sql.execute(f"DELETE FROM points WHERE {damage.MISSHAPEN}")


def make_consistent(sql: sqlite3.Connection) -> None:
    """Flag altered points, rebuild what can be, and drop what hangs on something that is gone."""
    sql.create_function("rebuilt_flags", 1, _rebuilt_flags)
    sql.create_function("words", 1, lambda text: len(text.split()) if text else None)
    sql.create_function("now", 0, revision_after)
    schema.run(sql, _STEPS)
    if sql.execute("SELECT 1 FROM sweeps WHERE setup = 0").fetchone():
        sql.execute("UPDATE sweeps SET setup = ? WHERE setup = 0", [rows.store_document(sql, {})])


def reconcile_annotations(db: Database) -> int:
    """Set the annotations against the flags of the results, which show what was in force.

    A lost exclusion is restored without its reason. Returns how many sweeps have lost another.
    """
    lost = set()
    with db.transaction() as sql:
        sql.execute(f"DELETE FROM annotations WHERE sweep {_NO_SWEEP}")
        for flag in annotations.FLAGS:
            kinds = [name for name, kind in annotations.KINDS.items() if kind.flag == flag]
            said = f"annotations WHERE kind IN ({', '.join(map(repr, kinds))})"
            shown = f"SELECT sweep FROM shown WHERE instr(flags, '{flag}')"
            undone = f"sweep IN (SELECT sweep FROM shown EXCEPT {shown})"  # since the backup
            sql.execute(f"UPDATE {said.replace('WHERE', 'SET value = NULL WHERE')} AND {undone}")
            raw = f"SELECT id FROM sweeps WHERE instr(flags, '{flag}')"
            gone = sql.execute(
                f"{shown} EXCEPT {raw} EXCEPT SELECT sweep FROM {said} AND value NOT NULL"
            )
            ids = [id for (id,) in gone]
            if kinds == ["exclusion"]:
                annotations.store(db, [("exclusion", id, _REASON_LOST, 1) for id in ids])
            else:
                lost.update(ids)
        db.mark_pending(lost)
    return len(lost)


def _rebuilt_flags(of_results: str | None) -> str:
    """Which of them acquisition gave is not known, so all are kept."""
    later = {*annotations.FLAGS, *screening.FLAGS}
    kept = (flag for flag in (of_results or "").split() if flag not in later)
    return " ".join([*kept, "rebuilt"])
