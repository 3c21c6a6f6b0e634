"""The command line: parse, call, print. Heavy libraries load only inside the commands that need them."""

import gc
import io
import os
import sys

from otolith.errors import InputError
from otolith.printing import SPELLED_OUT


def main() -> None:
    """Exit 0 when done, 2 on bad input or settings or lost workers, and 3 when a requested fit did not converge."""
    from otolith.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELLED_OUT)  # a Windows console may lack a character in a survey's name
    # Otolith's matrices are small, and idle BLAS threads cost time at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # the default collects hundreds of times while the libraries load
    try:
        app(prog_name="otolith")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        if os.environ.get("OTOLITH_DEBUG"):
            raise
        print(f"Otolith itself has failed ({type(error).__name__}: {error}).", file=sys.stderr)
        print("Please report this; set OTOLITH_DEBUG=1 for the details.", file=sys.stderr)
        sys.exit(1)
    finally:
        gc.freeze()  # spares a last collection of everything, which takes half a second
