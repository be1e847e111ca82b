"""All that the page shows, of one moment or of one target's solve, thinned to what a browser can redraw at will."""

import time
from bisect import bisect_right
from collections import Counter
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import from_json

from agent.results import ANSWERED
from coordinator.observer import trails
from coordinator.observer.backdrop import Backdrop, Result
from coordinator.observer.models import LAST_ROUND, AgentView, Run, Solve
from coordinator.observer.queries import Recording, Track
from coordinator.observer.source import Source
from coordinator.observer.trajectories import axis_names

# A solve is shown in at most so many frames, and in fewer where that would take more than so many numbers.
MOST_FRAMES, FEWEST_FRAMES, NUMBERS = 1_024, 16, 120_000
GOLDEN = (5**0.5 - 1) / 2
LISTED = 100
# The page opens on the tracks if there are more targets than this, or if one has more fixes.
FEW, FEW_FIXES = 8, 4
# The newest solves of a target, among which is the one that most agents are in.
CONTENDERS = 4


class Wanted(BaseModel):
    """What the user has chosen. Whatever is left out follows the latest."""

    model_config = ConfigDict(allow_inf_nan=False)

    run: int | None = Field(None, ge=1, le=LAST_ROUND)
    solve: int | None = Field(None, ge=1, le=LAST_ROUND)
    target: str | None = None
    show: Literal["tracks", "solve"] | None = None
    at: float | None = None
    trail: float = Field(300, gt=0)


def describe(source: Source, recording: Recording, backdrop: Backdrop | None, wanted: Wanted) -> dict[str, Any]:
    run, solve = source.choose(recording, wanted.run, wanted.solve)
    topology = source.topology
    settings = run.settings if run else topology.public() if topology else None
    if settings is None:
        return {"settings": None}
    # The file describes only the runs that have its settings.
    if topology and run and run.digest != topology.digest():
        topology = backdrop = None
    ranging, plan = settings["problem"]["kind"] == "ranging", source.floor(recording, run)
    located, surveyed = (recording.targets(run.id), recording.positions(run.id)) if run else ([], {})
    targets = sorted({*located, *(recording.parts(solve.id) if solve else ())}) or (
        backdrop.targets if backdrop else []
    )
    among = (recording.parts(solve.id) if solve and wanted.solve else None) or targets
    target = wanted.target if wanted.target in among else min(among, default=None)
    given = {name: entry.position for name, entry in topology.agents.items()} if topology else {}
    positions = [given.get(name) or surveyed.get(name, {}).get("x") for name in settings["agents"]]
    dimension = (run and run.dimension) or (topology and topology.dimension) or len(next(filter(None, positions), "xy"))
    moving = run and located and (not solve or len(located) > FEW or trails.has_more_than(recording, run.id, FEW_FIXES))
    suited = "tracks" if not wanted.solve and (plan or settings["problem"].get("track") or moving) else "solve"
    common = {
        "show": (wanted.show or suited) if ranging else "solve",
        "run": run and run.id,
        "runs": [{"id": other.id, "started": other.started} for other in recording.runs(limit=LISTED)],
        "settings": settings,
        "agents": source.agents(recording, run),
        "axes": axis_names(settings, dimension),
        "targets": targets,
        "target": target,
        "positions": positions,
        "kinds": [backdrop.kinds.get(name, []) for name in settings["agents"]] if backdrop else [],
        "surveyed": [
            {"agent": name} | {field: solution.get(field) for field in ("x", "r95", "status", "warnings")}
            for name, solution in surveyed.items()
        ],
        "plan": {"name": plan.name, "extent": plan.extent} if plan and ranging else None,
        "truth": topology.truth.get(target) if topology and target else None,
        "solved": solve is not None,
    }
    if common["show"] == "tracks":
        moment = trails.at_a_moment(recording, run.id if run else 0, target, wanted.at, wanted.trail)
        return common | moment | {"now": time.time()}
    return common | _solve(source, recording, backdrop, run, solve, target, dimension, chosen=bool(wanted.solve))


def _solve(
    source: Source,
    recording: Recording,
    backdrop: Backdrop | None,
    run: Run | None,
    solve: Solve | None,
    target: str | None,
    dimension: int,
    *,
    chosen: bool,
) -> dict[str, Any]:
    live = source.live(run)
    solves = recording.solves_of(run.id, target, LISTED) if run and target else []
    # A solve that stalls at once has no target yet.
    if solve and solve.status == "stalled" and not recording.parts(solve.id):
        solves.insert(0, solve)
    elif solves and not chosen:
        solve = _most_followed(recording, solves, live)
        # A tracked target's solve gives no result if it had nothing new, and a stream's next is always under way.
        if not (any(view.status == "solving" for view in (live or {}).values()) or _result(recording, solve, target)):
            solve = next((other for other in solves[:CONTENDERS] if _result(recording, other, target)), solve)
    parts = recording.parts(solve.id) if solve else {}
    tracks = recording.tracks(solve.id) if solve else []
    result = _result(recording, solve, target) if solve else None
    if solve and len(parts) > 1:
        extents = [(track, recording.extent(track.id, target, -1, LAST_ROUND)) for track in tracks]
        tracks = [track._replace(last=extent[1]) for track, extent in extents if extent]
        solve = solve.model_copy(update={"last": max((track.last for track in tracks), default=solve.last)})
    if solve and live and not result:
        # Agents are visited at different moments, so stop at the last round that all of them have given.
        common = min((track.last for track in tracks if live[track.agent].up), default=solve.last)
        solve = solve.model_copy(update={"last": max(common, solve.first), "status": None})
    # While a solve is under way, the answer before it is still the network's answer.
    earlier = (recording.answer(other.id, target) for other in solves if other.status in ANSWERED and not result)
    previous = next((one for one in earlier if one and target in one["solutions"]), None)
    surveyed = recording.positions(run.id) if run else {}
    located = run and target and run.settings["problem"]["kind"] == "ranging"
    return {
        "solve": solve,
        "solves": solves or (recording.solves(run.id, limit=LISTED) if run else []),
        "ranges": backdrop.standing(target, result or previous, surveyed) if backdrop and target else "unknown",
        "result": result,
        "previous": None if chosen else previous,
        "others": trails.latest_points(recording, run.id, target) if run else [],
        "fixes": trails.earlier_points(recording, run.id, target, parts.get(target) if chosen else None, LISTED)
        if run and target and located
        else [],
    } | _frames(recording, solve, tracks, target, (dimension + 2) * max(len(parts), 1), result)


def _result(recording: Recording, solve: Solve, target: str | None) -> Result:
    result, parts = recording.answer(solve.id, target), recording.parts(solve.id)
    if not (result and result["status"] in ANSWERED and parts):
        return result
    # It may be the result of the solve's other targets, with an earlier solution for this one or with none.
    solution = result["solutions"].get(target)
    return result if solution and solution.get("solve") in (None, parts.get(target or "")) else None


def _most_followed(recording: Recording, solves: list[Solve], live: dict[str, AgentView] | None) -> Solve:
    """Of a target's solves. The two sides of a partition have one each, and the larger side is shown."""
    latest: dict[str, tuple[int, int, int]] = {}
    for solve in solves[:CONTENDERS]:
        for track in recording.tracks(solve.id):
            if not live or live[track.agent].up:
                latest[track.agent] = max(latest.get(track.agent, (0, 0, 0)), (track.boot, track.last, solve.id))
    counts = Counter(solve for *_, solve in latest.values())
    return max(solves[:CONTENDERS], key=lambda solve: (counts[solve.id], solve.id))


def _frames(
    recording: Recording, solve: Solve | None, tracks: list[Track], target: str | None, width: int, result: Result
) -> dict[str, Any]:
    if solve is None:
        return {"rounds": [], "paths": [], "chains": [], "gaps": []}
    rounds = _spread(solve, NUMBERS // (width * max(len(tracks), 1)))
    paths, gaps = [], recording.gaps(solve.run, solve.id)
    answered = (result["solutions"].get(target, {}) if result else {}).get("agents", ())
    for track in tracks:
        rows = recording.rounds_at(track.id, [min(round_, track.last) for round_ in rounds])
        numbers = [row["round"] for row in rows]
        # An agent that has reached the end stays at its last point. One that has not is missing from then on.
        ended = rows and (rows[-1]["status"] != "solving" or track.agent in answered)
        holes = [(gap.first, gap.last) for gap in gaps if gap.agent == track.agent]
        holes += [(0, numbers[0] - 1 if rows else LAST_ROUND), (LAST_ROUND if ended else track.last + 1, LAST_ROUND)]
        shown = [
            None if any(first <= round_ <= last for first, last in holes) else rows[bisect_right(numbers, round_) - 1]
            for round_ in rounds
        ]
        points = [row and from_json(row["estimate"]).get(target) for row in shown]
        # An agent may have been in the solve only for its other targets, or only have been told the answer.
        if not any(points) and (not rows or any(row["estimate"] != "{}" for row in rows)):
            continue
        paths.append(
            {
                "agent": track.agent,
                "x": points,
                "cost": [row and from_json(row["cost"]).get(target) for row in shown],
                "temperature": [row["temperature"] if row and row["estimate"] != "{}" else None for row in shown],
            }
        )
    chains = recording.chains_at(solve.id, _spread(solve, NUMBERS // (width * 16)))
    clouds = [{"round": row["round"], "x": from_json(row["points"]).get(target)} for row in chains]
    clouds = [cloud for cloud in clouds if cloud["x"]]
    return {"rounds": rounds, "paths": paths, "chains": clouds, "gaps": gaps}


def _spread(solve: Solve, wanted: int) -> list[int]:
    """The stride is a power of two, so that a growing solve keeps its frames and its paths do not flicker."""
    span = solve.last - solve.first
    stride = 1 << (span // min(max(wanted, FEWEST_FRAMES), MOST_FRAMES)).bit_length()
    # Annealing moves most at its start, which an even stride would step over.
    early = [offset for n in range(32) if (offset := int(1.2**n)) < 4 * stride]
    # The ensemble repeats itself every few rounds, so frames exactly a stride apart could all catch the same phase.
    later = [stride * n + int(stride * (n * GOLDEN % 1)) for n in range(span // stride + 1)]
    return sorted({solve.first + min(offset, span) for offset in (*early, *later, span)})
