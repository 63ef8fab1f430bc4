"""The detectors that watch every stream. This is the only place that names them."""

from .engine.detector import Lineup
from .shape.detector import ShapeDetector
from .shape.width import choose_width
from .steps.detector import StepDetector

# A new detector goes in before ShapeDetector, which cannot take the same samples twice.
LINEUP = Lineup(detectors=(StepDetector, ShapeDetector), choose_width=choose_width)
