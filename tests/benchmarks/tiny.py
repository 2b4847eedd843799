"""Run every benchmark script at a tiny size, in one process, to show that each still works. No figure is kept.

python tests/benchmarks/tiny.py [SCRIPT ...]
"""

import contextlib
import io
import os
import runpy
import sys
import time
import traceback
import tracemalloc
import warnings
from pathlib import Path

HERE = Path(__file__).resolve()


def runs(script):
    """Run one script as its own command line would, and report on it in one line, or with its output if it fails."""
    output = io.StringIO()
    start = time.process_time()
    sys.argv = [str(script)]
    try:
        with contextlib.redirect_stdout(output), warnings.catch_warnings(action="ignore"):
            runpy.run_path(str(script), run_name="__main__")
    except Exception:
        print(f"{script.name} failed:{output.getvalue()[-500:]}\n{traceback.format_exc()}", flush=True)
        return False
    finally:
        tracemalloc.stop()
    n_skipped = output.getvalue().count("\nSkipped: ")
    print(f"{script.name}: {time.process_time() - start:.0f} s, {n_skipped} parts skipped", flush=True)
    return True


def main():
    os.environ |= {"LAMB_TINY": "1", "MPLBACKEND": "agg"}
    scripts = [HERE.with_name(name) for name in sys.argv[1:]] or sorted(set(HERE.parent.glob("*.py")) - {HERE})
    failed = [script.name for script in scripts if not runs(script)]
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
