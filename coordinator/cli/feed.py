"""`annealnet feed`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from agent.errors import InputError


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The topology file of the running network.")],
    columns: Annotated[
        str | None, typer.Option(metavar="HEADER", help="For lines that have no header, such as sensor,target,range.")
    ] = None,
    pace: Annotated[bool, typer.Option("--pace", help="Play a saved log at the speed at which it was made.")] = False,
    token_file: Annotated[Path | None, typer.Option(help="Holds the token. By default, $ANNEALNET_TOKEN.")] = None,
    ca: Annotated[Path | None, typer.Option(help="Trust these PEM authorities, and not the system's.")] = None,
) -> None:
    """Hand each running agent its own readings, from lines on standard input in any form that `replay` reads."""
    import io
    import signal
    import time
    import zlib
    from collections import Counter
    from contextlib import suppress
    from typing import cast

    from agent.files.text import stream_lines
    from agent.limits import MAX_LINE_LENGTH
    from agent.service.access import read_token
    from agent.service.addresses import urls
    from agent.service.client import client
    from agent.topology import load
    from coordinator.feed.courier import Courier
    from coordinator.feed.lines import Lines

    topology = load(file, private="available")
    lines, addresses = Lines(topology, columns, pace=time.sleep if pace else None), urls(topology)
    couriers: dict[str, Courier] = {}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The couriers' threads may still be using it after Ctrl-C, so it lasts as long as the process.
    http = client(read_token(token_file), ca, timeout=3.0)
    with suppress(KeyboardInterrupt):
        try:
            for line in stream_lines(cast(io.BufferedReader, sys.stdin.buffer), MAX_LINE_LENGTH):
                for sensor, target, reading in lines.read(line):
                    if sensor not in couriers:
                        couriers[sensor] = Courier(sensor, addresses[sensor], http)
                    couriers[sensor].send(target, reading)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"cannot be read any further: {error}", "standard input") from None
        finally:
            if not isinstance(sys.exception(), KeyboardInterrupt):
                for courier in couriers.values():
                    courier.finish()
        lines.check()
    counts = sum((own.counts + Counter(lost=own.overflow) for own in couriers.values()), Counter[str]())
    delivered, failed, reader = counts.pop("delivered", 0), counts.total(), lines.reader
    counts += Counter({"set aside": reader.set_aside.total(), "from unlisted sensors": reader.unlisted.total()})
    counts += Counter({"lines that could not be read": lines.unreadable})
    others = "".join(f", {count} {what}" for what, count in counts.items())
    print(f"readings: {delivered} delivered to {len(couriers)} agents{others}", file=sys.stderr)
    raise typer.Exit(1 if failed or not delivered else 0)
