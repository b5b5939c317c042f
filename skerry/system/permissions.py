"""Gives a file that replaces another the same permissions."""

import contextlib
import os
import stat
import sys
from pathlib import Path

_ACL = "system.posix_acl_access"


def copy_permissions(source: Path, descriptor: int) -> None:
    """Owner, group, extended attributes and mode, each as far as this user and the file system may set it."""
    if sys.platform == "win32":
        return  # a new file has those of its folder
    try:
        old = source.stat()
    except FileNotFoundError:
        return
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.fchown(descriptor, owner, group)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.removexattr(descriptor, _ACL)  # the folder's default, which the user may have taken off
        with contextlib.suppress(OSError):
            # The ACL comes last, because it can take away the leave to write the others.
            for name in sorted(os.listxattr(source), key=lambda name: name == _ACL):
                with contextlib.suppress(OSError):
                    os.setxattr(descriptor, name, os.getxattr(source, name))
    mode = stat.S_IMODE(old.st_mode)
    if os.fstat(descriptor).st_gid != old.st_gid:
        mode &= ~0o070 | (mode & 0o007) << 3  # another group gets no more than everybody had
    with contextlib.suppress(OSError):
        os.fchmod(descriptor, mode)
