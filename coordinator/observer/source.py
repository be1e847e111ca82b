"""What the routes draw on: the recording, and the recorder if there is one."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from fastapi import HTTPException

from coordinator.observer.models import AgentView, Run, Solve
from coordinator.observer.recorder import Recorder
from coordinator.observer.recording import Recording


@dataclass(frozen=True)
class Source:
    path: Path
    recorder: Recorder | None = None

    @contextmanager
    def reading(self) -> Iterator[Recording]:
        with closing(Recording(self.path)) as recording:
            yield recording

    def choose(
        self, recording: Recording, run: int | None = None, solve: int | None = None, agent: str | None = None
    ) -> tuple[Run | None, Solve | None]:
        """The run and the solve that a request means: by default the latest, which are None in an empty recording."""
        named = recording.solve(solve) if solve else None
        if solve and not (named and run in (None, named.run)):
            raise HTTPException(404, f"solve {solve} is not in {f'run {run}' if run else 'the recording'}")
        number = named.run if named else run or (self.recorder and self.recorder.run)
        found = recording.run(number) if number else next(iter(recording.runs()), None)
        if run and not found:
            raise HTTPException(404, f"run {run} is not in the recording")
        if agent is not None and agent not in (found.settings["agents"] if found else self.live(None) or ()):
            raise HTTPException(404, "no agent has that name")
        return found, named or (recording.latest_solve(found.id, agent) if found else None)

    def live(self, run: Run | None) -> dict[str, AgentView] | None:
        """The agents as they are now, if this is the run that is being recorded."""
        recorder = self.recorder
        return dict(recorder.agents) if recorder and recorder.run == (run and run.id) else None

    def agents(self, recording: Recording, run: Run | None) -> list[AgentView]:
        live, cursors = self.live(run) or {}, recording.cursors(run.id) if run else {}
        views = [live.get(name) or AgentView(id=name) for name in (run.settings["agents"] if run else live)]
        return [view if view.up else view.model_copy(update={"round": cursors.get(view.id)}) for view in views]
