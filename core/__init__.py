"""Streaming time series segmentation, with no Flink or Kafka."""

from .change_point import ChangePoint
from .errors import SampleError, SettingsError, StateError
from .option import Option
from .settings import MAX_CHANNELS, MAX_WINDOW, OPTIONS, DetectorSettings
