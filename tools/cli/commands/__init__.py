"""One module for each command, with a function of its name. `app.COMMANDS` lists them.

The function's parameters are the flags, and its docstring is the help. `segstream --help` imports
every module here, so each imports what is slow to load inside its function.
"""
