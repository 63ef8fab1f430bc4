"""Answer each JSON request on standard input with a peer's result and its time."""

import json
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout

import numpy as np

from .detectors import DETECTORS
from .seasons import without_seasons
from .step_detectors import STEP_DETECTORS

METHODS: dict[str, Callable[..., Iterable[object]]] = {
    **DETECTORS,
    **STEP_DETECTORS,
    "MSTL": without_seasons,
}


def main() -> None:
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        request = json.loads(line)
        samples = np.array(request["samples"], dtype=np.float64)
        with redirect_stdout(sys.stderr):
            started = time.perf_counter()
            result = list(METHODS[request["method"]](samples, *request["arguments"]))
            seconds = time.perf_counter() - started
        print(json.dumps({"result": result, "seconds": seconds}), flush=True)


if __name__ == "__main__":
    main()
