"""All that the page shows of one solve and one target, thinned to a size that a browser can redraw at will."""

from collections import Counter
from typing import Any

from pydantic_core import from_json

from coordinator.observer.backdrop import Backdrop
from coordinator.observer.models import Run, Solve
from coordinator.observer.recording import Recording, Track
from coordinator.observer.source import Source
from coordinator.observer.trajectories import axis_names

# A solve is shown in at most so many frames, and in fewer where that would take more than so many numbers.
MOST_FRAMES, FEWEST_FRAMES, NUMBERS = 1_024, 16, 120_000
GOLDEN = (5**0.5 - 1) / 2
LISTED = 100


def describe(
    source: Source,
    recording: Recording,
    backdrop: Backdrop | None,
    run_id: int | None,
    solve_id: int | None,
    target: str | None,
) -> dict[str, Any]:
    run, solve = source.choose(recording, run_id, solve_id)
    live, topology = source.live(run), source.recorder.topology if source.recorder else None
    if run and live and not solve_id:
        solve = _most_followed(recording, run, [name for name, view in live.items() if view.up]) or solve
    settings = run.settings if run else topology.public() if topology else None
    if settings is None:
        return {"settings": None}
    # The file describes only the runs that have its settings.
    if topology and run and run.digest != topology.digest():
        topology = backdrop = None
    tracks = recording.tracks(solve.id) if solve else []
    result = recording.answer(solve=solve.id) if solve else None
    if solve and live and not result:
        # Agents are visited at different moments, so stop at the last round that all of them have given.
        common = min((track.last for track in tracks if live[track.agent].up), default=solve.last)
        solve = solve.model_copy(update={"last": max(common, solve.first)})
    # While a solve is under way, the answer before it is still the network's answer.
    previous = recording.answer(run=run.id) if run and not result else None
    latest = (from_json(row["estimate"]) for track in tracks for row in recording.rounds_at(track.id, [track.last]))
    targets = list(next(filter(None, latest), backdrop.targets if backdrop else ()))
    targets = list(result["solutions"]) if result and result["solutions"] else targets
    target = target if target in targets else next(iter(targets), None)
    dimension = (run and run.dimension) or (topology and topology.dimension) or 2
    return {
        "run": run and run.id,
        "runs": [{"id": other.id, "started": other.started} for other in recording.runs(limit=LISTED)],
        "solve": solve,
        "solves": recording.solves(run.id, limit=LISTED) if run else [],
        "settings": settings,
        "agents": source.agents(recording, run),
        "axes": axis_names(settings, dimension),
        "targets": targets,
        "target": target,
        "positions": [topology.agents[name].position for name in settings["agents"]] if topology else [],
        "truth": topology.truth.get(target) if topology and target else None,
        "ranges": backdrop.standing(target, result or previous) if backdrop and target else "unknown",
        "result": result,
        "previous": None if solve_id else previous,
        "fixes": recording.fixes(solve, target, LISTED) if solve and target and dimension <= 3 else [],
        "gaps": recording.gaps(solve.run, solve.id) if solve else [],
    } | _frames(recording, solve, tracks, target, (dimension + 2) * max(len(targets), 1))


def _most_followed(recording: Recording, run: Run, names: list[str]) -> Solve | None:
    """The two sides of a partition have a solve each, and the larger side is shown."""
    solves = [solve for name in names if (solve := recording.latest_solve(run.id, name))]
    counts = Counter(solve.id for solve in solves)
    return max(solves, key=lambda solve: (counts[solve.id], solve.last), default=None)


def _frames(
    recording: Recording, solve: Solve | None, tracks: list[Track], target: str | None, width: int
) -> dict[str, Any]:
    if solve is None:
        return {"rounds": [], "paths": [], "chains": []}
    rounds = _spread(solve, NUMBERS // (width * max(len(tracks), 1)))
    paths = []
    for track in tracks:
        # An agent that has reached the end stays at its last point. Any other round that is missing is a hole.
        rows = {row["round"]: row for row in recording.rounds_at(track.id, [*rounds, track.last])}
        if track.last in rows and rows[track.last]["status"] != "solving":
            rows = {round_: rows[track.last] for round_ in rounds if round_ > track.last} | rows
        shown = [rows.get(round_) for round_ in rounds]
        paths.append(
            {
                "agent": track.agent,
                "x": [row and from_json(row["estimate"]).get(target) for row in shown],
                "cost": [row and from_json(row["cost"]).get(target) for row in shown],
                "temperature": [row["temperature"] if row and row["estimate"] != "{}" else None for row in shown],
            }
        )
    chains = recording.chains_at(solve.id, _spread(solve, NUMBERS // (width * 16)))
    clouds = [{"round": row["round"], "x": from_json(row["points"]).get(target, [])} for row in chains]
    return {"rounds": rounds, "paths": paths, "chains": clouds}


def _spread(solve: Solve, wanted: int) -> list[int]:
    """The stride is a power of two, so that a growing solve keeps its frames and its paths do not flicker."""
    span = solve.last - solve.first
    stride = 1 << (span // min(max(wanted, FEWEST_FRAMES), MOST_FRAMES)).bit_length()
    # Annealing moves most at its start, which an even stride would step over.
    early = [offset for n in range(32) if (offset := int(1.2**n)) < 4 * stride]
    # The ensemble repeats itself every few rounds, so frames exactly a stride apart could all catch the same phase.
    later = [stride * n + int(stride * (n * GOLDEN % 1)) for n in range(span // stride + 1)]
    return sorted({solve.first + min(offset, span) for offset in (*early, *later, span)})
