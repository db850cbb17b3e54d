"""Retrackers: range, wave height and amplitude from power waveforms. See docs/retracking.md."""

from ffsar_kernels.retrack.dispatch import SPECULAR_PEAKINESS, retrack
from ffsar_kernels.retrack.result import FIT_DTYPE, RETRACKERS, Retracker

__all__ = ["FIT_DTYPE", "RETRACKERS", "SPECULAR_PEAKINESS", "Retracker", "retrack"]
