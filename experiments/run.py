"""Runs every script in a folder of experiments, each in a process of its own."""

import subprocess
import sys
from pathlib import Path


def main(folder: str, *only: str) -> None:
    scripts = sorted((Path(__file__).parent / folder).glob("[!_]*.py"))
    names = only or [path.stem for path in scripts if "__main__" in path.read_text()]
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"experiments.{folder}.{name}"]).returncode:
            failed.append(name)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
