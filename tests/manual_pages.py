"""Following a page of the manual as its reader does."""

import os
import re
import shlex
import sys
from pathlib import Path

import launch
import needs

ROOT = Path(__file__).resolve().parents[1]


def blocks(page):
    """The language and the text of each fenced block."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def shell(script, folder, programs=Path(sys.executable).parent, **env):
    env["PATH"] = f"{programs}{os.pathsep}{os.environ['PATH']}"
    done = launch.mpiexec(None, "bash", "-ec", script, cwd=folder, env=env, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def follow(page, folder, study, **env):
    """Run a page's commands and scripts in `folder`, with its TOML saved as `study`. Returns what they printed."""
    printed = ""
    for kind, text in blocks(page):
        if kind == "toml":
            (folder / study).write_text(text)
        elif kind in ("sh", "python"):
            done = shell(text if kind == "sh" else f"python -c {shlex.quote(text)}", folder, **env)
            printed += done.stdout + done.stderr
    return printed


def run_notebook(page, folder):
    """Run a page's Python blocks as cells, in a Jupyter kernel. Returns the notebook, and each display's updates."""
    nbformat, nbclient = needs.peer("nbformat"), needs.peer("nbclient")
    updates = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *arguments):
            if message["msg_type"] == "update_display_data":
                updates.append(message["content"]["data"]["text/html"])
            return super().process_message(message, *arguments)

    cells = [nbformat.v4.new_code_cell(text) for kind, text in blocks(page) if kind == "python"]
    client = Client(nbformat.v4.new_notebook(cells=cells), timeout=240, kernel_name="python3")
    client.km = client.create_kernel_manager()
    client.km.transport, client.km.ip = "ipc", str(folder / "kernel")  # no port is opened
    return client.execute(cwd=folder, env=launch.environment()), updates
