"""Small disks that a test can fill."""

import shutil
import subprocess
from contextlib import contextmanager


@contextmanager
def small_disk(folder, size):
    """The folder as a disk of its own if this user may mount one, or else as it is."""
    if shutil.which("mount"):
        mount = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder]
        subprocess.run(mount, capture_output=True, check=False)
    try:
        yield folder
    finally:
        if folder.is_mount():
            subprocess.run(["umount", "--lazy", folder], check=True)
