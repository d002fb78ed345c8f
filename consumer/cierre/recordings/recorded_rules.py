"""An export or a backup holds the rules that it ran under. This decides between them and those of --config."""

import os
from collections.abc import Sequence
from typing import Literal, TypeAlias

from cierre.config.loading import SECRET_VARIABLE, Config
from cierre.errors import CierreError
from cierre.recordings import backup_format, export_format
from cierre.rules.terms import Rules
from cierre.text import named

Choice: TypeAlias = Literal["recorded", "configured", "both"]


class Chooser:
    def __init__(self, config: Config, choice: Choice, sources: Sequence[object], notes: list[str]) -> None:
        self._configured = config.rules
        self._choice = "recorded" if choice == "both" and not config.sets_rules else choice
        self._sources = sources
        self._notes = notes

    def choose(self, recorded: Rules) -> Rules:
        differences = recorded.differences(self._configured)
        if self._choice == "configured" and differences:
            return self._in_place_of(recorded, named(differences))
        if self._choice == "both" and differences and not self._came_into_force():
            raise CierreError(
                f"The recorded run had other rules than --config: {named(differences)}. For what was published, leave "
                f"--config out, or give a file that has only secrets; {SECRET_VARIABLE} also serves. "
                "To try the configured rules, run `cierre replay --use-config`."
            )
        if self._choice == "both":  # It is the deployment's own configuration, of one time or another.
            self._choice = "recorded"
        return recorded

    def _came_into_force(self) -> bool:
        """Whether the run took up the configured rules later. A pipe cannot be read ahead."""
        paths = (os.fspath(each) for each in self._sources if isinstance(each, str | os.PathLike))
        exports = (path for path in paths if os.path.isfile(path) and not backup_format.starts_as_one(path))
        return any(self._configured in export_format.rules_in(path) for path in exports)

    def _in_place_of(self, recorded: Rules, differences: str) -> Rules:
        """The records are already shared out among shards, by the underlyings that the recorded rules gave them."""
        routes = [
            (each.aliases, {code: (contract.underlying, contract.kind) for code, contract in each.classes.items()})
            for each in (recorded, self._configured)
        ]
        if routes[0] != routes[1]:
            raise CierreError(
                "--use-config can change terms, hours and sessions, but not which classes and aliases there are. "
                "Start from the configuration that the workers had."
            )
        note = f"This is a trial under the configured rules, and not what was published. They differ in: {differences}."
        if note not in self._notes:
            self._notes.append(note)
        return self._configured
