"""Where the tests and the benchmarks find the public data sets. See docs/public-data.md.

`classic/`, `lab/minimodule.csv` and `lab/cells-current-density.txt` are as published. The others
are CSV in V, A, W/m² and °C, with these columns:

sandia-outdoor/curves.csv.gz    sweep, irradiance, cell_temperature, voltage, current
sandia-outdoor/key-points.csv   sweep, i_sc, v_oc, i_mp, v_mp: the tracer's own values
outdoor/NAME.csv.gz             sweep, timestamp, irradiance, module_temperature, voltage, current
lab/cracks.csv                  the same
lab/steps-N.csv                 V, I
ivcurves/CASE.csv               sweep, voltage, current
ivcurves/CASE-truth.csv         Index, the five parameters with n for nNsVth, cells_in_series
matrices/NAME.csv               cell_temperature, irradiance, i_sc, v_oc, i_mp, v_mp, p_mp

Each .toml is a module file: Sandia's has the nominal values of a Mitsubishi PV-UE125MF5N, Cocoa's
and the matrices' have flash values, and that of `cracks` has its first curve's. `pan/` may hold
any makers' files.
"""

import os
from pathlib import Path

DATA = Path(os.environ.get("TRACER_DATA") or "public-data").resolve()
ABSENT = f"the public data sets are not in {DATA}; set TRACER_DATA (see docs/public-data.md)"
