"""What the routes draw on: the recording, and the recorder if there is one."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fastapi import HTTPException

from agent.topology import Topology
from coordinator.observer.database import VERSION, supplement, verify
from coordinator.observer.floor import Plan
from coordinator.observer.models import AgentView, Run, Solve
from coordinator.observer.queries import Recording
from coordinator.observer.recorder import Recorder


class Source:
    def __init__(
        self,
        path: Path,
        recorder: Recorder | None = None,
        *,
        topology: Topology | None = None,
        plan: Plan | None = None,
    ) -> None:
        """`topology` is the observer's file, by default the recorder's. `plan` is shown before any that is recorded."""
        self.path, self.recorder, self.plan = path, recorder, plan
        self.topology = recorder.topology if recorder else topology
        self._supplement: Path | None = None
        if verify(path) < VERSION:
            # The folder goes when this object does.
            self._scratch = TemporaryDirectory(prefix="annealnet-")
            self._supplement = Path(self._scratch.name) / "supplement.db"
            supplement(path, self._supplement)

    @contextmanager
    def reading(self) -> Iterator[Recording]:
        with closing(Recording(self.path, self._supplement)) as recording:
            yield recording

    def choose(
        self,
        recording: Recording,
        run: int | None = None,
        solve: int | None = None,
        agent: str | None = None,
        target: str | None = None,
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
        if found and target is not None and not named:
            solves = recording.solves_of(found.id, target, 100)
            named = next((one for one in solves if agent is None or recording.tracks(one.id, agent)), None)
        return found, named or (recording.latest_solve(found.id, agent) if found else None)

    def floor(self, recording: Recording, run: Run | None, *, with_image: bool = False) -> Plan | None:
        if run is None or (self.plan and (self.topology is None or self.topology.digest() == run.digest)):
            return self.plan
        return recording.plan(run.digest, with_image=with_image)

    def live(self, run: Run | None) -> dict[str, AgentView] | None:
        """The agents as they are now, if this is the run that is being recorded."""
        recorder = self.recorder
        return dict(recorder.agents) if recorder and recorder.run == (run and run.id) else None

    def agents(self, recording: Recording, run: Run | None) -> list[AgentView]:
        live, cursors = self.live(run) or {}, recording.cursors(run.id) if run else {}
        views = [live.get(name) or AgentView(id=name) for name in (run.settings["agents"] if run else live)]
        return [view if view.up else view.model_copy(update={"round": cursors.get(view.id)}) for view in views]
