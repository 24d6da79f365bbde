"""Run every notebook with this interpreter, and fail on any error.

With --write, store the outputs. A notebook that warns is not stored.
"""

from __future__ import annotations

import argparse
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

NOTEBOOKS = Path(__file__).resolve().parent.parent / "notebooks"
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}


def execute(path: Path, environment: dict[str, str]) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    # With no folders to search, "python3" is ipykernel in this very interpreter.
    specs = KernelSpecManager(kernel_dirs=[])
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    client = NotebookClient(notebook, manager, timeout=600, record_timing=False)
    client.coalesce_streams = True
    with tempfile.TemporaryDirectory() as folder:
        for table in NOTEBOOKS.glob("*.csv.gz"):
            shutil.copy(table, folder)
        if os.name == "posix":  # local sockets need no port
            manager.transport, manager.ip = "ipc", os.path.join(folder, "kernel")
        client.execute(cwd=folder, env=environment, cleanup_kc=True)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # A progress bar that has erased itself leaves only blanks.
        cell.outputs = [output for output in cell.outputs if output.get("text", "x").strip()]
    notebook.metadata = nbformat.from_dict(METADATA)
    return notebook


def complaints(notebook: nbformat.NotebookNode) -> str:
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return "".join(output.text for output in outputs if output.get("name") == "stderr")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="by default, all of notebooks/")
    parser.add_argument("--write", action="store_true", help="store the outputs")
    arguments = parser.parse_args()
    # Figures must go to the notebook, and stored outputs come from the simulated data.
    unwanted = {"MPLBACKEND", "RIBOFLAVIN"} if arguments.write else {"MPLBACKEND"}
    environment = {name: value for name, value in os.environ.items() if name not in unwanted}
    failed = False
    for path in arguments.paths or sorted(NOTEBOOKS.glob("*.ipynb")):
        start = time.perf_counter()
        try:
            notebook = execute(path, environment)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            print(f"{path.name} failed:\n{error}", file=sys.stderr)
            failed = True
            continue
        print(f"{path.name} ran in {time.perf_counter() - start:.0f} s", flush=True)
        if noise := complaints(notebook):
            print(f"{path.name} warned:\n{noise}", file=sys.stderr)
            failed |= arguments.write
        elif arguments.write:
            nbformat.write(notebook, path)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
