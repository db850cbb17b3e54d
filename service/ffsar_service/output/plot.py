"""A picture of a records file."""

from pathlib import Path

import netCDF4
import numpy as np
from matplotlib.figure import Figure

from ffsar_service.output.atomic import replacing


def plot_records(records: Path, picture: Path, title: str, expected: dict[str, float]) -> None:
    """The radargram, then height and wave height along the track, with a line at each `expected` value."""
    with netCDF4.Dataset(records) as dataset:
        dataset.set_auto_mask(False)
        value = {name: variable[:] for name, variable in dataset.variables.items()}
    time_s, is_whole = value["time_tai"] - value["time_tai"][0], value["aperture_fraction"] == 1
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    radargram, *tracks = figure.subplots(3, sharex=True, height_ratios=(2, 1, 1))

    # Each sample at its own height, so that the tracker's steps do not show.
    samples = np.arange(value["waveform"].shape[1] + 1) - 0.5 - value["reference_sample"][:, None]
    edges_m = (value["altitude"] - value["tracker_range"])[:, None] - samples * value["sample_spacing"][:, None]
    half_s = np.median(np.diff(time_s)) / 2
    power_db = 10 * np.log10(np.maximum(value["waveform"] / np.nanmax(value["waveform"]), 1e-6))
    mesh = radargram.pcolormesh(
        np.stack([time_s - half_s, time_s + half_s], axis=1).reshape(-1, 1).repeat(edges_m.shape[1], axis=1),
        edges_m.repeat(2, axis=0),
        power_db.repeat(2, axis=0)[:-1],
        vmin=-25,
        vmax=0,
        cmap="magma",
    )
    radargram.set(title=title, ylabel="Height of the range sample (m)")
    figure.colorbar(mesh, label="Power (dB)", pad=0.01)

    for axes, name, label in zip(tracks, ("height", "swh"), ("Height (m)", "Wave height (m)"), strict=True):
        axes.plot(time_s[is_whole], value[name][is_whole], ".", color="C0", label="whole aperture")
        axes.plot(time_s[~is_whole], value[name][~is_whole], ".", color="0.65", label="partial aperture")
        if name in expected:
            axes.axhline(expected[name], color="C3", linewidth=1, label="truth")
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    tracks[-1].set_xlabel("Time (s)")
    figure.legend(*tracks[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    with replacing(picture) as draft:
        figure.savefig(draft, format="png", dpi=110)
