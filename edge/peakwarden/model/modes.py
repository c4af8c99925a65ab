"""What each mode may do. After a change of mode, the running stops end first."""

from typing import Literal, NamedTuple

Mode = Literal["control", "monitor", "off"]


class ModeRules(NamedTuple):
    plans_stops: bool
    drives_outputs: bool | None
    """None leaves it as it was in the mode before."""
    needs_wiring: bool

    def ends_stops(self, dry_run: bool) -> bool:
        """Whether the running stops, real or of a dry run, belong to another mode."""
        return self.drives_outputs in (None, dry_run)


MODES: dict[Mode, ModeRules] = {
    "control": ModeRules(plans_stops=True, drives_outputs=True, needs_wiring=True),
    "monitor": ModeRules(plans_stops=True, drives_outputs=False, needs_wiring=False),
    "off": ModeRules(plans_stops=False, drives_outputs=None, needs_wiring=False),
}
