"""The errors that the library raises for a caller's mistake."""


class SettingsError(ValueError):
    """A setting is unknown, invalid, or impossible beside another one."""


class SampleError(ValueError):
    """Samples were refused whole, and the segmenter is as it was before the call."""


class StateError(ValueError):
    """Stored bytes are damaged, or come from a newer version."""
