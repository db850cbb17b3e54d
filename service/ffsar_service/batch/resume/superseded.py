"""Finds the files of earlier runs whose pass has since become part of another.

A pass is named after its start. So a granule that is added before it, or that joins it to an earlier pass, gives its
records a file of another name.
"""

import logging
from collections.abc import Sequence
from pathlib import Path

from ffsar_service.inputs import Pass
from ffsar_service.inputs.plan import default_pass_id
from ffsar_service.output.destination import file_name

log = logging.getLogger(__name__)


def warn_of_superseded(passes: Sequence[Pass], folder: Path) -> None:
    """They are not removed, since they may be of other settings, and so have results that no other file has."""
    names = {path.name for path in folder.iterdir()}
    others = names - {file_name(planned.pass_id) for planned in passes}
    for planned in passes:
        if others and (own := file_name(planned.pass_id)) in names:
            of_granules = {file_name(default_pass_id(granule, planned.spans)) for granule in planned.granules}
            for name in sorted(of_granules & others):
                log.warning(
                    "%s is from an earlier run, and its pass is now part of %s. Remove it, or records count twice.",
                    folder / name,
                    own,
                )
