"""Changes to and from fast trip, as steps.

Devices go to fast trip before any switch moves, and come out of it after the last. So no line is
ever without the cover that it has both before and after.
"""

from typing import NamedTuple

import pandas as pd

from pp_wildfire.converter.convert import Conversion
from pp_wildfire.converter.fast_trip import device_names
from pp_wildfire.model.grid import Bools
from pp_wildfire.model.record import ACTION_COLUMNS, FAST_TRIP_OFF, FAST_TRIP_ON, typed_table
from pp_wildfire.model.wiring import Key

NOTES = {
    FAST_TRIP_ON: "A setting: no contact moves. It then trips ahead of the fuses below it, and does"
    " not reclose.",
    FAST_TRIP_OFF: "A setting: no contact moves. It is back on its usual curve.",
}


class SettingChanges(NamedTuple):
    on: tuple[Key, ...] = ()
    off: tuple[Key, ...] = ()

    def undone(self) -> "SettingChanges":
        return SettingChanges(self.off[::-1], self.on[::-1])


NO_CHANGES = SettingChanges()


def changes_between(conversion: Conversion, before: Bools, after: Bools) -> SettingChanges:
    """Both are by device of the grid."""
    if (before == after).all():
        return NO_CHANGES
    old, new = conversion.in_fast_trip(before), conversion.in_fast_trip(after)
    return SettingChanges(tuple(sorted(new - old)), tuple(sorted(old - new)))


def setting_table(conversion: Conversion, changes: SettingChanges) -> pd.DataFrame:
    keys = [*changes.on, *changes.off]
    actions = [FAST_TRIP_ON] * len(changes.on) + [FAST_TRIP_OFF] * len(changes.off)
    names = device_names(conversion.net, keys) if keys else []
    rows = [(*key, name, action) for key, name, action in zip(keys, names, actions, strict=True)]
    return typed_table(rows, ACTION_COLUMNS)
