"""The configuration file that a new user starts from, and that the demo is planned under."""

from pathlib import Path

from core.errors import SellthroughError

FILE_NAME = "sellthrough.toml"
STARTER = Path(__file__).with_name("starter.toml")


def write_starter(folder: Path) -> Path:
    """Never replaces a file."""
    path, text = folder / FILE_NAME, STARTER.read_text(encoding="utf-8")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise SellthroughError(
            f"{path} exists already, and was left as it is. Edit it, or move it away to start anew."
        ) from None
    return path
