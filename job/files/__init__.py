"""The one reader of recordings, shared by `segment`, `run` and `produce`. See `recording`."""
