"""What can be known of the Kubernetes and Compose files with no cluster and no Docker engine."""

import json
import re
from pathlib import PurePosixPath

import kubernetes_validate
import pytest
import typer

from cierre.cli import app
from cierre.config.loading import load_config
from tests.deploy.manifests import BY_KIND, CONTAINERS, DEPLOYMENT, DOCKERFILE, MANIFESTS, POD, SERVICES, WORKER

DEFAULT_COMMAND = json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
#: docs/failures.md promises that SIGTERM stops a worker within this.
STOP_SECONDS = 10


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda manifest: manifest["kind"])
def test_each_manifest_is_valid(manifest):
    assert kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)


def test_kubernetes_never_runs_two_releases_together():
    assert DEPLOYMENT["strategy"] == {"type": "Recreate"}
    assert len({container["image"] for container in CONTAINERS}) == 1


def test_a_worker_is_given_time_to_save_its_snapshots():
    assert POD["terminationGracePeriodSeconds"] > STOP_SECONDS
    assert int(SERVICES["worker"]["stop_grace_period"].removesuffix("s")) > STOP_SECONDS


@pytest.mark.parametrize(
    ("arguments", "variables"),
    [
        *((container["args"], [each["name"] for each in container["env"]]) for container in CONTAINERS),
        *((SERVICES[name]["command"], SERVICES[name]["environment"]) for name in ("topics", "worker")),
        (DEFAULT_COMMAND, []),
    ],
)
def test_each_command_parses_and_each_variable_is_one_that_a_worker_reads(arguments, variables):
    command = typer.main.get_command(app)
    known = {option.envvar for option in command.commands["run"].params} | {"CIERRE_ASSIGNMENT_SECRET"}
    while hasattr(command, "commands"):
        command, arguments = command.commands[arguments[0]], arguments[1:]
    assert command.make_context(command.name, list(arguments)).args == []
    assert set(variables) <= known


def test_the_config_map_holds_the_built_in_rules(tmp_path):
    (tmp_path / "cierre.toml").write_text(BY_KIND["ConfigMap"]["data"]["cierre.toml"])
    assert load_config(tmp_path / "cierre.toml").rules == load_config(None).rules


def test_the_pod_runs_as_the_images_user_and_group():
    assert "\nUSER {runAsUser}:{runAsGroup}\n".format(**POD["securityContext"]) in DOCKERFILE


def test_the_probes_the_service_and_compose_reach_the_port_that_a_worker_serves():
    (port,) = WORKER["ports"]
    for command in (WORKER["args"], SERVICES["worker"]["command"], DEFAULT_COMMAND):
        assert command[command.index("--http") + 1] == f"0.0.0.0:{port['containerPort']}"
    assert f"\nEXPOSE {port['containerPort']}\n" in DOCKERFILE
    assert [each.rpartition(":")[2] for each in SERVICES["worker"]["ports"]] == [str(port["containerPort"])]
    assert [each["targetPort"] for each in BY_KIND["Service"]["spec"]["ports"]] == [port["name"]]
    # A restart cures neither an absent broker nor a halted shard, so liveness must not ask /readyz.
    assert WORKER["livenessProbe"]["httpGet"] == {"path": "/healthz", "port": port["name"]}
    assert WORKER["readinessProbe"]["httpGet"] == {"path": "/readyz", "port": port["name"]}


def test_numba_can_keep_its_cache_though_the_root_is_read_only():
    cache = PurePosixPath(re.search(r"NUMBA_CACHE_DIR=(\S+)", DOCKERFILE)[1])
    scratch = {volume["name"] for volume in POD["volumes"] if "emptyDir" in volume}
    writable = [each["mountPath"] for each in WORKER["volumeMounts"] if each["name"] in scratch]
    assert WORKER["securityContext"]["readOnlyRootFilesystem"] and any(map(cache.is_relative_to, writable))
    assert SERVICES["worker"]["read_only"] and any(map(cache.is_relative_to, SERVICES["worker"]["tmpfs"]))


def test_compose_listens_on_loopback_alone():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)


def test_compose_brings_the_servers_back_with_the_worker_after_a_reboot():
    assert {SERVICES[name].get("restart") for name in ("kafka", "redis", "worker")} == {"unless-stopped"}
