"""`make image`: builds deploy/Dockerfile with buildah on a base made here, and runs the main job in it.

It takes minutes and fetches packages, so its name keeps it out of pytest's own search.
"""

import ast
import json
import os
import platform
import shutil
import signal
import ssl
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from cierre.config.loading import SECRET_VARIABLE
from cierre.dev_servers.process import free_port
from cierre.streaming.kafka.topics import PARTITIONS_DEFAULT
from tests.deploy.manifests import BY_KIND, TOPICS, WORKER
from tests.rigs.deployment import WorkerProcess, eventually, window
from tests.rigs.feed import ROOT
from tests.rigs.sizes import unavailable

STEP_SECONDS_MAX = 1200
USER = 10001
#: Where the build sees this machine's certificates.
BORROWED = "/run/machine"


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=STEP_SECONDS_MAX)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def make_base(folder):
    """What the Dockerfile asks for, from this machine's release and apt sources. The result names no source."""
    apt = Path("/etc/apt")
    sources = [*apt.glob("sources.list"), *apt.glob("sources.list.d/*.list"), *apt.glob("sources.list.d/*.sources")]
    settings = [line for line in run("apt-config", "dump").splitlines() if line.startswith(("Acquire::", "APT::Key"))]
    wanted = [line for line in settings if not line.startswith(("Acquire::IndexTargets", "Acquire::Changelogs"))]
    logins = [f'Dir::Etc::netrc "{apt}/auth.conf";', f'Dir::Etc::netrcparts "{apt}/auth.conf.d";']
    (folder / "apt.conf").write_text("\n".join([*wanted, *logins, ""]))
    run(
        "mmdebstrap",
        "--variant=essential",
        "--include=python3-venv,libstdc++6,ca-certificates",
        f"--aptopt={folder / 'apt.conf'}",
        platform.freedesktop_os_release()["VERSION_CODENAME"],
        folder / "base.tar",
        *sources,
    )
    run("tar", "--delete", "--file", folder / "base.tar", "./etc/apt", "./etc/resolv.conf", "./etc/hostname")
    return folder / "base.tar"


def pip_mounts(folder):
    """Lends this machine's pip settings to the build's RUN steps. A mount leaves only an empty file in a layer."""
    listed = dict(line.split("=", 1) for line in run(sys.executable, "-m", "pip", "config", "list").splitlines())
    settings = {
        name: ast.literal_eval(listed[f"{section}.{name}"])
        for section in ("global", "install", ":env:")
        for name in ("index-url", "extra-index-url", "trusted-host", "proxy", "cert", "client-cert", "default-timeout")
        if f"{section}.{name}" in listed
    }
    if authorities := os.environ.get("REQUESTS_CA_BUNDLE") or ssl.get_default_verify_paths().cafile:
        settings.setdefault("cert", authorities)
    mounts = [f"--volume={folder / 'pip.conf'}:/etc/pip.conf:ro"]
    for name in settings.keys() & {"cert", "client-cert"}:
        mounts.append(f"--volume={Path(settings[name]).resolve()}:{BORROWED}/{name}:ro")
        settings[name] = f"{BORROWED}/{name}"
    lines = [f"{name} = {' '.join(value.split())}" for name, value in settings.items()]
    (folder / "pip.conf").write_text("\n".join(["[global]", *lines, ""]))
    return mounts


class Image:
    """The built image, in a store of its own. Chroot isolation needs no engine, and shares this machine's loopback."""

    def __init__(self, folder):
        self.folder = folder
        self.buildah = ["buildah", "--storage-driver=vfs", f"--root={folder}/store", f"--runroot={folder}/run"]

    def build(self):
        base = run(*self.buildah, "from", "scratch").strip()
        run(*self.buildah, "add", base, make_base(self.folder), "/")
        run(*self.buildah, "config", "--env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", base)
        run(*self.buildah, "commit", "--rm", base, "localhost/base")
        run(
            *self.buildah,
            *("build", "--isolation=chroot", "--pull-never", "--build-arg=BASE_IMAGE=localhost/base"),
            *pip_mounts(self.folder),
            *("--file", ROOT / "deploy/Dockerfile", "--tag", "localhost/cierre", ROOT),
        )
        self.config = json.loads(run(*self.buildah, "inspect", "--type=image", "localhost/cierre"))["OCIv1"]["config"]
        self.container = run(*self.buildah, "from", "--pull-never", "localhost/cierre").strip()
        self.root = Path(run(*self.buildah, "mount", self.container).strip())

    def command(self, *arguments, options=()):
        """`buildah run` takes the image's user and environment, but has to be told its entry point."""
        launcher = [*self.buildah, "run", "--isolation=chroot", *options, self.container, "--"]
        return [*launcher, *self.config["Entrypoint"], *arguments]


def descendants(pid):
    processes = [line.split() for line in run("ps", "-e", "-o", "pid=,ppid=").splitlines()]
    children = [int(child) for child, parent in processes if int(parent) == pid]
    return [each for child in children for each in (child, *descendants(child))]


def process_status(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return {name.removesuffix(":"): values for name, *values in map(str.split, lines)}


@pytest.fixture(scope="module")
def image(java, tmp_path_factory):
    for tool in ("buildah", "mmdebstrap"):
        if not shutil.which(tool):
            unavailable(f"{tool} is not on PATH. Install Debian's package of that name.")
    made = Image(tmp_path_factory.mktemp("image"))
    try:
        made.build()
        yield made
    finally:
        run(*made.buildah, "rm", "--all")
        run(*made.buildah, "rmi", "--all", "--force")
        shutil.rmtree(made.folder)


def test_the_image_holds_no_setting_of_this_machine_and_no_source_tree(image):
    assert (image.root / "opt/cierre/bin/cierre").is_file()
    unwanted = ("etc/apt", "etc/pip.conf", f"{BORROWED[1:]}/*", "usr/local/share/ca-certificates/*", "src")
    found = [path for pattern in unwanted for path in image.root.glob(pattern)]
    assert [path for path in found if path.is_dir() or path.read_bytes()] == []
    assert {variable.partition("=")[0] for variable in image.config["Env"]} == {
        "PATH",
        "NUMBA_CACHE_DIR",
        "CIERRE_PRECOMPILED",
    }


def as_in_the_pod(container, deployment):
    """A container's variables and volumes as buildah's options, with this test's servers in place of the cluster's."""
    variables = {each["name"]: each["value"] for each in container["env"]} | {
        "CIERRE_KAFKA": deployment.kafka,
        "CIERRE_REDIS": deployment.redis_url,
        "CIERRE_PREFIX": deployment.prefix,
        "CIERRE_CLOCK": "feed",
        SECRET_VARIABLE: os.environ[SECRET_VARIABLE],
    }
    options = ["--cap-drop=all", *(f"--env={name}={value}" for name, value in variables.items())]
    for mount in container["volumeMounts"]:
        folder = deployment.folder / mount["name"]
        folder.mkdir(exist_ok=True)
        folder.chmod(0o777)
        # Compose's tmpfs is noexec.
        options.append(f"--volume={folder}:{mount['mountPath']}:{'ro' if mount.get('readOnly') else 'rw'},noexec")
    for name, text in BY_KIND["ConfigMap"]["data"].items():
        write_for_all(deployment.folder / "config" / name, text.encode())
    return options


def write_for_all(path, content):
    path.write_bytes(content)
    path.chmod(0o644)
    return path


def test_the_pods_containers_run_the_main_job_as_the_images_own_user(image, deployment, monkeypatch):
    monkeypatch.setenv(SECRET_VARIABLE, "known to the worker and to the replay")
    run(*image.command(*TOPICS["args"], options=as_in_the_pod(TOPICS, deployment)))
    deployment.partitions = PARTITIONS_DEFAULT

    port, arguments, options = free_port(), list(WORKER["args"]), as_in_the_pod(WORKER, deployment)
    arguments[arguments.index("--http") + 1] = f"127.0.0.1:{port}"
    worker = WorkerProcess(image.command(*arguments, options=options), deployment.folder / "worker.log", port)
    deployment.workers.append(worker)
    try:
        worker.ready()
        *_, pid, member = descendants(worker.pid)
        status = process_status(pid)
        assert status["Name"] == ["cierre"]
        assert {*status["Uid"], *status["Gid"]} == {str(USER)}

        sample = run(*image.command("sample", options=options))
        recording = write_for_all(deployment.folder / "tmp/sample.jsonl", sample.encode())
        run(*image.command("publish", "/tmp/sample.jsonl", options=options))
        deployment.assert_published(recording)
        eventually(lambda: window(deployment, "AXL SP25"))
        for probe in ("livenessProbe", "readinessProbe"):
            assert worker.get(WORKER[probe]["httpGet"]["path"]) == (200, '{"ok":true,"problems":[]}')
        assert "<title>Cierre</title>" in worker.get("/")[1]
        assert [worker.get(path)[0] for path in ("/board.js", "/board.css", "/api/board")] == [200, 200, 200]
        (used,) = (deployment.folder / "tmp/numba").iterdir()
        brought = image.root / "opt/compiled" / used.name
        assert {each.name for each in used.rglob("*.nbc")} == {each.name for each in brought.rglob("*.nbc")} != set()
        peak_mib = sum(int(process_status(each)["VmHWM"][0]) for each in (pid, member)) // 1024
        print(f"{len(deployment.received)} outputs equal the replay's. The worker's memory peaked at {peak_mib} MiB.")
        assert peak_mib < int(WORKER["resources"]["requests"]["memory"].removesuffix("Mi"))

        # To the worker itself, as an engine sends it. Buildah passes its exit code on.
        os.kill(pid, signal.SIGTERM)
        assert worker.wait(60) == 0
        assert worker.events("stopped")
    finally:
        # Killing buildah alone could leave the worker running.
        for pid in descendants(worker.pid) if worker.poll() is None else ():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    # `buildah run` cannot make the root read-only. This shows that nothing would have been refused.
    assert [path for path in image.root.rglob("*") if path.lstat().st_uid == USER] == []
