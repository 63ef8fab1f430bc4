"""segstream's default beside FOCuS and offline PELT, on real and on generated steps.

The first run installs the peers and takes a few minutes. Their change points are kept in the cache
folder, so later runs compute only segstream's.
"""

from contextlib import closing

from segstream.core import DetectorSettings
from segstream.tools.evaluation.scoring import detector_for

from ..data import parser
from ..peers.client import Peers
from . import noise, plain, round_trips


def main() -> None:
    arguments = parser(__doc__, optional_data=True)
    arguments.add_argument(
        "--plain", action="store_true", help="run only the plain changes, which need no peer"
    )
    options = arguments.parse_args()
    plain.compare()
    if options.plain:
        return
    data = options.data
    default = detector_for(DetectorSettings.of())
    with closing(Peers()) as peers:
        if data is None:
            print("Without --data, the round-trip times are left out.")
        else:
            round_trips.compare(data.rtt, default, peers)
        noise.compare(default, peers)


if __name__ == "__main__":
    main()
