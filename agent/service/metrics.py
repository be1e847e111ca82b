"""An agent's counts and state, for Prometheus."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, get_args

from agent.results import Status
from agent.service.driver import Driver

if TYPE_CHECKING:
    from prometheus_client import Metric


class Metrics:
    def __init__(self, driver: Driver, more: Iterable[tuple[str, str, str, Any]] = ()) -> None:
        """`more` has rows like the table's: a name, its meaning, its labels, and a value or one for each label."""
        self._driver, self._more = driver, more

    def render(self) -> bytes:
        from prometheus_client import generate_latest  # Most agents are never scraped.

        return generate_latest(self)

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client import PROCESS_COLLECTOR, Metric

        for name, text, labels, samples in (*self._table(), *self._more):
            family = Metric(
                f"annealnet_{name.removesuffix('_total')}", text, "counter" if name.endswith("_total") else "gauge"
            )
            for key, value in samples.items() if isinstance(samples, dict) else [((), samples)]:
                values = key if isinstance(key, tuple) else (key,)
                family.add_sample(f"annealnet_{name}", dict(zip(labels.split(), values, strict=True)), float(value))
            yield family
        yield from PROCESS_COLLECTOR.collect()

    def _table(self) -> list[tuple[str, str, str, float | dict[Any, Any]]]:
        driver = self._driver
        node, counts, last = driver.node, driver.counts, driver.last_report
        statuses = {status: status == node.status for status in get_args(Status)}
        alive = {name: other.health == "alive" for name, other in driver.neighbours().items()}
        streams = {kind: driver.outlets.count(spectator=kind == "spectator") for kind in ("neighbour", "spectator")}
        return [
            ("round", "The agent's round.", "", node.round),
            ("status", "1 for the agent's status.", "status", statuses),
            ("members", "Agents that take part, as far as this one knows.", "", len(node.view.members)),
            ("targets", "Targets whose solves this agent takes part in or relays.", "", len(node.work.groups)),
            ("neighbour_up", "1 while a neighbour is alive.", "neighbour", alive),
            ("solves_total", "Solves that have ended.", "status", counts.solves),
            ("last_solve_seconds", "How long the last solve took.", "", last.seconds if last else 0),
            ("last_solve_rounds", "How many rounds the last solve took.", "", last.rounds if last else 0),
            ("frames_sent_total", "Frames written to streams.", "", counts.frames_sent),
            ("frames_unsent_total", "Frames dropped because their reader was behind.", "", counts.frames_unsent),
            ("frames_received_total", "Good frames from neighbours.", "", counts.frames_received),
            ("frames_rejected_total", "Bad frames and handshakes.", "neighbour cause", counts.rejected),
            ("sent_bytes_total", "Bytes of frames written.", "", counts.bytes_sent),
            ("received_bytes_total", "Bytes of frames read.", "", counts.bytes_received),
            ("readings_accepted_total", "Bodies that POST /readings took.", "", counts.readings_accepted),
            ("readings_rejected_total", "Bodies that POST /readings found bad.", "", counts.readings_rejected),
            ("requests_refused_total", "Requests turned away before a route.", "cause", counts.refused),
            ("streams", "Open streams that this agent serves.", "reader", streams),
            ("history_rounds", "Rounds in the history buffer.", "", len(driver.history)),
        ]
