"""The job's settings.

`sections`, `kafka` and `encoding` declare the tables that are the job's own, beside those of `core`
and `operators`. `loading` merges the file, the environment and the flags, by the dotted names that
`nested` gives, and has `values` read each as its declared type. `secrets` reads the passwords and
files that settings refer to.
"""

from .loading import SECTIONS, Settings, load_settings, parse_assignments

__all__ = ["SECTIONS", "Settings", "load_settings", "parse_assignments"]
