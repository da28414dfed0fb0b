"""Makes a stand-in for the Dockerfile's base image from this machine's Python, where no image can be pulled."""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.support.processes import ROOT

LIBRARIES = ("libstdc++.so.6", "libgcc_s.so.1", "libz.so.1", "librt.so.1", "libdl.so.2", "libpthread.so.0")


def output_of(*command):
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def _copy(path, root):
    target = root / Path(path).relative_to("/")
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(path, target)


def make_stand_in(name, root):
    """`root` is an empty folder. pip in the image installs from wheels that are put in it."""
    prefix, local = Path(sys.base_prefix), root / "usr/local"
    python = f"python{sys.version_info.major}.{sys.version_info.minor}"
    unused = shutil.ignore_patterns("site-packages", "test", "__pycache__", "config-*")
    shutil.copytree(prefix / "lib" / python, local / "lib" / python, ignore=unused)
    (local / "bin").mkdir()
    shutil.copy(prefix / "bin" / python, local / "bin" / "python")
    for library in (prefix / "lib").glob("libpython*.so*"):
        shutil.copy(library, local / "lib")
    known = dict(re.findall(r"(\S+) \(.*\) => (\S+)", output_of("/sbin/ldconfig", "-p")))
    programs = ["/bin/sh", *(known[library] for library in LIBRARIES)]
    needs = output_of("ldd", *programs, prefix / "bin" / python, *(local / "lib" / python / "lib-dynload").glob("*.so"))
    for path in {*programs, *re.findall(r"\s(/(?:usr/)?lib\S+) \(0x", needs)}:
        _copy(path, root)
    for folder in ("tmp", "etc", "opt"):
        (root / folder).mkdir(exist_ok=True)
    (root / "tmp").chmod(0o1777)
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    download = (sys.executable, "-m", "pip", "download", "--quiet", "--constraint", ROOT / "constraints.txt")
    output_of(*download, "--dest", root / "wheels", ROOT, *build)
    container = output_of("buildah", "from", "scratch")
    output_of("buildah", "copy", container, root, "/")
    variables = (
        "PATH=/usr/local/bin:/bin",
        "LD_LIBRARY_PATH=/usr/local/lib",
        "PIP_NO_INDEX=1",
        "PIP_FIND_LINKS=/wheels",
    )
    output_of("buildah", "config", *(f"--env={variable}" for variable in variables), container)
    output_of("buildah", "commit", "--quiet", "--rm", container, name)
