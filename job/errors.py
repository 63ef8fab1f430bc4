"""The error of all that needs something from this machine."""


class LocalError(RuntimeError):
    """Java, a jar, the local broker or the local cluster is not to be had."""
