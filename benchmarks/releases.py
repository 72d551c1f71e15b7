"""Runs a release beside this build. It comes out of git, and works in processes of its own."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASES = ("e0a0399", "af2b44b", "b9c3bd0")


def in_history(commit):
    try:
        return not subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True).returncode
    except OSError:
        return False


@contextmanager
def checked_out(commit):
    """The folder of a commit's tree."""
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", commit], cwd=ROOT))) as tree:
            tree.extractall(folder, filter="data")
        yield Path(folder)


def run_in(tree, function, jobs, workers=None):
    """``function`` of ``benchmarks/jobs.py`` for each job's arguments, with the pcdoa that is in ``tree``."""
    workers = workers or os.cpu_count()
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}

    def share(start):
        command = [sys.executable, "-P", str(ROOT / "benchmarks/jobs.py"), function]
        return pickle.loads(subprocess.check_output(command, input=pickle.dumps(jobs[start::workers]), env=environment))

    results = [None] * len(jobs)
    with ThreadPoolExecutor(workers) as pool:
        for start, part in enumerate(pool.map(share, range(workers))):
            results[start::workers] = part
    return results
