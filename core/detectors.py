"""The detectors that watch every stream. This is the only place that names them."""

from .engine.detector import DetectorSet
from .relations.detector import RelationDetector
from .shape.detector import ShapeDetector
from .shape.width import choose_width
from .steps.detector import StepDetector

# A new detector goes in before ShapeDetector, which cannot take the same samples twice.
DETECTORS = DetectorSet(
    classes=(StepDetector, RelationDetector, ShapeDetector), choose_width=choose_width
)
