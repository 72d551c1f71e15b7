"""Serve the dashboard."""

import os
from argparse import ArgumentParser, Namespace

from pcdoa.cli.output import progress_bar, say
from pcdoa.web.settings import Settings


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("--host", help="the address to listen on (default 127.0.0.1, or PCDOA_HOST)")
    parser.add_argument("--port", help="default 8050, or PCDOA_PORT")
    parser.add_argument("--workers", help="processes (default: one for each core up to 8, or PCDOA_WORKERS)")
    parser.add_argument("--warm", action="store_true", help="first compute the lessons and presets into the cache")
    parser.add_argument(
        "--no-warm", action="store_true", help="compute nothing while the server is idle (or PCDOA_WARM=0)"
    )


def run(options: Namespace) -> None:
    flags = {
        f"PCDOA_{name.upper()}": value for name in ("host", "port", "workers") if (value := getattr(options, name))
    }
    if options.no_warm:
        flags["PCDOA_WARM"] = "0"
    settings = Settings.read(os.environ | flags)
    # Imported here so that the other commands start without Dash.
    from pcdoa.web.serving import serve
    from pcdoa.web.warming import tasks, warm

    if options.warm:
        say("Computing the lessons and presets. What is finished stays in the cache.")
        with progress_bar() as progress:
            warm(settings, tasks(), progress)
    serve(settings)
