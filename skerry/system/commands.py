"""How a command is written, how its program is found, and how it is run."""

import sys

if sys.platform == "win32":
    from skerry.system.windows_commands import *  # noqa: F403
else:
    from skerry.system.posix_commands import *  # noqa: F403
