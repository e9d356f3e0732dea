"""The ``pttc`` command."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from ..errors import InputError, PttcWarning
from .arguments import parse_arguments


def _show_warning(message: Any, category: Any, *place: Any, **more: Any) -> None:
    origin = "" if issubclass(category, PttcWarning) else f"{category.__name__}: "
    print(f"pttc: warning: {origin}{message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 2 for bad input, and 130 after an interrupt."""
    args = parse_arguments(argv)
    try:
        # Whatever a library prints goes to stderr, so that stdout holds the answer alone.
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("default", PttcWarning)
            warnings.showwarning = _show_warning
            answer = args.run(args)
        encoding = sys.stdout.encoding or "utf-8"
        print(answer.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError) as error:
        print(f"pttc: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        resume = " Run the same command to resume." if vars(args).get("checkpoint") else ""
        print(f"pttc: interrupted.{resume}", file=sys.stderr)
        return 130
    if argv is None:
        gc.freeze()  # the process ends here, and collecting numba's objects takes half a second
    return 0
