"""A patch as the spectra of its rows, from which a few bins give any burst's sum over the columns.

Along a row, the carrier phase is a chirp that all bursts share, and a slope that is the burst's own. With the chirp
taken out, the sum into a node is the row's Fourier transform at that slope, weighted by the node's polynomial. An
oversampled spectrum gives that by interpolation, to -70 dB.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.simulate.patches import Patch, column_places, lagrange_weights, node_places

#: The bins that one sum takes.
BINS = 12
_OVERSAMPLING = 1.5
#: A burst's slope is rounded to this fraction of a bin. The nodes take what is left over.
BIN_STEPS = 256
#: Rows are padded to whole vectors.
ROW_BLOCK = 16


class PatchSpectra(NamedTuple):
    #: (bin, row as real and imaginary part), from the bin 1 - BINS/2. It runs on for BINS - 1 beyond its period.
    spectra: Singles
    #: (fraction of a bin, node, bin). See `_interpolation`.
    interpolation: Singles
    columns: int
    #: The rows that are no padding.
    rows: int
    #: The carrier phase that was taken out is this times the square of the place.
    chirp_turns: float
    node_places: Floats
    #: (node, 3, row)
    nodes_m: Floats
    #: From each node's first row.
    offsets_m: Singles
    rise_m_s: Singles
    fastest_m_s: float
    mean_square_slope: float


def spectra_of(patch: Patch, chirp_turns_m2: float) -> PatchSpectra:
    """A scatterer that lies d along the track from the patch's middle has a carrier phase of `chirp_turns_m2` · d²."""
    (columns, rows), places = patch.amplitude_m.shape, node_places(len(patch.nodes_m))
    padded = -(-rows // ROW_BLOCK) * ROW_BLOCK
    nodes_m, rise_m_s = np.empty((len(places), 3, padded)), np.zeros(padded, np.float32)
    nodes_m[..., :rows], nodes_m[..., rows:] = patch.nodes_m.transpose(0, 2, 1), patch.nodes_m[:, -1, :, None]
    rise_m_s[:rows] = patch.rise_m_s

    between_ends_m = nodes_m[0, :, 0] - nodes_m[-1, :, 0]
    chirp_turns = chirp_turns_m2 * float(between_ends_m @ between_ends_m / (np.ptp(places) or 1.0) ** 2)
    size = _spectrum_size(columns)
    # The slope in the first factor makes the spectra begin at their first bin.
    turns = (BINS // 2 - 1) / size * np.arange(columns) - chirp_turns * column_places(columns) ** 2
    spectra = np.zeros((size + BINS - 1, padded), np.complex64)
    np.multiply(patch.amplitude_m, _phasors(turns), out=spectra[:columns, :rows])
    spectra[:size] = scipy.fft.fft(spectra[:size], axis=0, overwrite_x=True)
    spectra[size:] = spectra[: BINS - 1]
    spectra *= _centring(columns)
    return PatchSpectra(
        spectra.view(np.float32),
        _interpolation(len(places), columns),
        columns,
        rows,
        chirp_turns,
        places,
        nodes_m,
        (nodes_m - nodes_m[..., :1]).astype(np.float32),
        rise_m_s,
        float(np.abs(rise_m_s).max()),
        float(patch.mean_square_slope),
    )


def _spectrum_size(columns: int) -> int:
    return int(scipy.fft.next_fast_len(max(round(_OVERSAMPLING * columns), BINS)))


def _phasors(turns: Floats) -> NDArray[np.complex64]:
    return np.asarray(np.exp(2j * np.pi * turns[:, None]), np.complex64)


@cache
def _centring(columns: int) -> NDArray[np.complex64]:
    """Refers the phase of each bin to the patch's middle."""
    size = _spectrum_size(columns)
    return _phasors(np.arange(1 - BINS // 2, size + BINS // 2) / size * (columns - 1) / 2)


@cache
def _interpolation(nodes: int, columns: int) -> Singles:
    """The least squares fit of each node's polynomial by the tones of the bins about a slope.

    Nodes that mirror each other have conjugate factors, and the middle one real ones. So the first of a pair holds
    the real part of its factors, and the second their imaginary part.
    """
    bins = np.arange(BINS) + 1 - BINS // 2 - np.arange(BIN_STEPS)[:, None, None] / BIN_STEPS
    tones = np.exp(-2j * np.pi * columns / _spectrum_size(columns) * column_places(columns)[:, None] * bins)
    # With few columns the tones are nearly alike, and an exact fit would have large factors.
    factors = (np.linalg.pinv(tones, rcond=1e-6) @ lagrange_weights(nodes, columns).T).transpose(0, 2, 1)
    is_second = np.arange(nodes)[:, None] > nodes // 2
    return np.ascontiguousarray(np.where(is_second, -factors.imag, factors.real), np.float32)
