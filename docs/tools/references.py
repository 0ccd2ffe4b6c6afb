"""Write the pages of docs/reference that come from the package's source."""

from pathlib import Path

from .data_sets import data_set_reference
from .input_keys import input_reference
from .interfaces import api_reference, command_reference

FOLDER = Path(__file__).parent.parent / "reference"
PAGES = {
    "input.md": input_reference,
    "data-sets.md": data_set_reference,
    "api.md": api_reference,
    "commands.md": command_reference,
}

if __name__ == "__main__":
    for name, text in PAGES.items():
        (FOLDER / name).write_text(text(), encoding="utf-8")
