"""Builds the Dockerfile with no Docker: each stage is a fresh Debian in a folder."""

import json
import os
import re
import shlex
import shutil
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path

from tests.deploy.deployed import ROOT, dockerfile, succeed, tool

_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_PASSED_TO_BUILDS = re.compile(r"PIP_(EXTRA_)?INDEX_URL|PIP_DEFAULT_TIMEOUT|(?i:(https?|no)_proxy)")


@dataclass
class Image:
    root: Path
    environment: dict = field(default_factory=lambda: {"PATH": _PATH})
    user: str = "0:0"
    workdir: str = "/"
    entrypoint: list = field(default_factory=list)
    cmd: list = field(default_factory=list)

    def path(self, inside):
        return self.root / Path(self.workdir, inside).relative_to("/")

    def command(self, *arguments, environment=(), volumes=(), read_only=False, tmpfs=False):
        """What runs `arguments` inside. Its mounts are its own, and end with it."""
        root = self.root
        mounts = [["--bind", root, root], ["--rbind", "/dev", root / "dev"]]
        mounts.append(["--rbind", "/proc", root / "proc"])
        mounts += [["--bind", "-r", outside, self.path(inside)] for outside, inside in volumes]
        if tmpfs:
            mounts.append(["-t", "tmpfs", "tmpfs", root / "tmp"])
        if read_only:
            mounts.append(["-o", "remount,bind,ro", root])
        script = "".join(f"mount {shlex.join(map(str, each))} && " for each in mounts) + 'exec "$@"'
        variables = [f"{k}={v}" for k, v in (self.environment | dict(environment)).items()]
        return [
            *("unshare", "--mount", "sh", "-c", script, "sh"),
            *("chroot", f"--userspec={self.user}", "--groups=", str(root)),
            *("env", "-i", f"--chdir={self.workdir}", *variables, *map(str, arguments)),
        ]


def build(folder):
    """The last stage. An instruction that this does not know is an error."""
    stages, image = {}, None
    for keyword, rest in dockerfile():
        print(keyword, rest, flush=True)
        words = rest.split()
        match keyword:
            case "FROM":
                image = _begin(folder / f"stage-{len(stages)}", words[0], stages)
                stages[words[-1] if len(words) > 1 else ""] = image
            case "RUN":
                _run(image, rest)
            case "COPY":
                _copy(image, words, stages)
            case "WORKDIR":
                image.workdir = rest
                image.path(".").mkdir(parents=True, exist_ok=True)
            case "ENV":
                image.environment = image.environment | dict(w.split("=", 1) for w in words)
            case "USER":
                image.user = rest
            case "ENTRYPOINT" | "CMD":
                setattr(image, keyword.lower(), json.loads(rest))
            case _:
                assert keyword == "EXPOSE", f"{keyword} is not understood"
    return image


def _begin(root, base, stages):
    if base in stages:
        succeed("cp", "-a", stages[base].root, root)
        return replace(stages[base], root=root)
    suite = re.fullmatch(r"debian:(\w+)-slim", base)[1]
    debootstrap = tool("debootstrap", "debootstrap")
    succeed("unshare", "--mount", debootstrap, "--variant=minbase", suite, root)
    shutil.copy("/etc/hosts", root / "etc")
    return Image(root)


def _run(image, script):
    """With this machine's way to the package indexes, and nothing else of it."""
    passed = {key: value for key, value in os.environ.items() if _PASSED_TO_BUILDS.fullmatch(key)}
    trusted = image.path("/run/authorities.pem")
    if authorities := os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile:
        shutil.copy(authorities, trusted)
        passed["PIP_CERT"] = "/run/authorities.pem"
    succeed(*image.command("sh", "-c", script, environment=passed))
    trusted.unlink(missing_ok=True)


def _copy(image, words, stages):
    *sources, target = words
    origin = stages[sources.pop(0).partition("=")[2]].root if "--from=" in sources[0] else None
    for source in sources:
        if origin:
            succeed("cp", "-aT", origin / source.lstrip("/"), image.path(target))
        elif (ROOT / source).is_dir():
            ignored = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / source, image.path(target), ignore=ignored)
        else:
            shutil.copy(ROOT / source, image.path(target))
