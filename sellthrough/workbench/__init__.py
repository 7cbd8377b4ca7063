"""The workbench: the week's work in a browser. `routing.py` says how to add a page."""
