"""The crews' work, as plain tables."""

from dataclasses import dataclass

import pandas as pd

SECTION_COLUMNS = {
    **{"crew": int, "start": float, "end": float, "energized": float, "lines": object},
    **{"customers": float, "length_km": float, "step": object, "period": int, "bus": int},
}
WORK_COLUMNS = {
    **{"step": object, "period": int, "hours": float, "crew": int, "leave_h": float},
    **{"early_h": float},
    **{"table": object, "element": int, "name": object, "action": object},
    **{"min_vm_pu": float, "max_loading_percent": float, "unsupplied_mw": float},
    **{"within_limits": object, "transfer": int, "note": object},
}


@dataclass(frozen=True, eq=False, repr=False)
class Restoration:
    """Who patrols what, and when each step is taken.

    Hours count from the all-clear: in a schedule, the start of the `period` at that position. The
    way back is the position after the last period, and for a plan it is 1.

    Attributes:
        sections: The `crew` of each, the `start` and `end` of its patrol, when it is `energized`
            and by which `step`, its `lines`, `length_km` and `customers`, and its first `bus`.
        steps: All steps in the order of work, with those of the further switches, which are
            numbered as in "R2s1". Each has its `hours`, which are NaN if it must be left out, its
            `crew`, which is 0 for the control room, and `leave_h` if that crew is not on patrol.
            It is taken `early_h` before its `hours`, so that the later steps are on time.
        patrols: Each dead line that a step makes live.
        supply: Each bus that a step cuts off or picks up.
        unsafe_step: One that fails the AC check where two sheets overlap, or empty.
        warnings: What did not go as the plain steps suggest.
        lower_bound: No order of the patrols has fewer `customer_hours`. In a schedule, that is
            for each period with the crews where the earlier ones left them.
        saved_by_one_more_crew: In customer-hours.
    """

    sections: pd.DataFrame
    steps: pd.DataFrame
    patrols: pd.DataFrame
    supply: pd.DataFrame
    unsafe_step: str
    warnings: list[str]
    lower_bound: float = 0.0
    saved_by_one_more_crew: float = 0.0

    @property
    def customer_hours(self) -> float:
        """What customers wait after the all-clear."""
        return float((self.sections["customers"] * self.sections["energized"]).sum())

    def __repr__(self) -> str:
        size = f"{len(self.sections):,} sections, {self.customer_hours:,.0f} customer-hours"
        return f"<Restoration: {size}>"
