"""The time that a report may spend on the extents and inner boxes of regions."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from time import thread_time
from weakref import WeakKeyDictionary

from resetsynth.controller.base import Controller
from resetsynth.controller.outline import Outline
from resetsynth.controller.region import Region

LEAST_SECONDS = 1.0
SEARCH_SHARE = 0.25
"""Outlines may take `LEAST_SECONDS` of processor time, or this share of the search's time if that is more."""


@dataclass
class Allowance:
    """The seconds that are left for outlines, and the outlines that were worked out so far."""

    seconds: float
    outlines: dict[Hashable, Outline | None] = field(default_factory=dict)
    ran_out: bool = False

    def outline(self, region: Region) -> Outline | None:
        """Return the region's outline, or None if it has none or there is no time left to work it out."""
        key = region._shape, region._also, region.view
        if key not in self.outlines:
            if self.seconds <= 0:
                self.ran_out = True
                return None
            began = thread_time()
            self.outlines[key] = region.outline
            self.seconds -= thread_time() - began
        return self.outlines[key]


_allowances: WeakKeyDictionary[Controller, Allowance] = WeakKeyDictionary()


def allowance_of(controller: Controller, search_seconds: float) -> Allowance:
    """Return the controller's one allowance. The text and the page share it, so they show the same outlines."""
    return _allowances.setdefault(controller, Allowance(max(LEAST_SECONDS, SEARCH_SHARE * search_seconds)))
