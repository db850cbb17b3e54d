"""A table of corrections for a simulated pass."""

import netCDF4

from ffsar_service.auxiliary.corrections import PassCorrections, warn_of_gaps
from ffsar_service.bursts.messages import blocks_of
from tests.support.bursts import as_messages

#: At the pass's first burst.
VALUES = {
    "dry_troposphere": -2.3,
    "wet_troposphere": -0.2,
    "ionosphere": -0.05,
    "sea_state_bias": -0.08,
    "solid_earth_tide": 0.11,
    "pole_tide": 0.007,
    "load_tide": 0.03,
    "ocean_tide": 0.6,
    "dynamic_atmosphere": -0.13,
    "mean_sea_surface": 22.0,
    "geoid": 21.0,
    "attenuation": 0.25,
}
#: Of the mean sea surface. All else is constant.
SLOPE_M_S = 0.02


def first_time_s(l1a_path):
    with netCDF4.Dataset(l1a_path) as dataset:
        return float(dataset["time_l1a_echo_sar_ku"][0])


def write_table(path, l1a_path, seconds=range(-1, 9), values=VALUES):
    lines = [",".join(["time", *values])]
    for second in seconds:
        row = [value + SLOPE_M_S * second * (name == "mean_sea_surface") for name, value in values.items()]
        lines.append(",".join(map(str, [first_time_s(l1a_path) + second, *row])))
    path.write_text("\n".join(lines) + "\n")
    return path


def write_constant(path, times_s, name, value):
    """One value throughout these UTC times."""
    rows = (f"{time_s},{value}\n" for time_s in range(int(min(times_s)) - 1, int(max(times_s)) + 3))
    path.write_text(f"time,{name}\n{''.join(rows)}")
    return path


def corrected(table, bursts):
    """The bursts of one pass with a table's corrections, and the warnings of what it lacks."""
    corrections = PassCorrections(table, bursts[0].pass_id, bursts[0].satellite)
    attached = list(as_messages(corrections.attach(blocks_of(bursts))))
    warn_of_gaps(table, [corrections.coverage()])
    return attached
