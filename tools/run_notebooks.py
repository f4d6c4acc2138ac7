"""Execute notebooks in an empty folder, and store their outputs unless --check is given."""

import argparse
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    parser.add_argument("paths", nargs="+", type=Path)
    arguments = parser.parse_args()
    for path in arguments.paths:
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            client = NotebookClient(notebook, timeout=1800, record_timing=False)
            client.execute(cwd=folder)
        for cell in notebook.cells:
            if cell.cell_type == "code":  # standard error holds progress bars and local paths
                cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
        if not arguments.check:
            nbformat.write(notebook, path)
        print(f"Ran {path}")
