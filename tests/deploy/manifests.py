"""The Dockerfile, the Compose file and the Kubernetes manifests, as read."""

import yaml

from tests.rigs.feed import ROOT

DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
MANIFESTS = list(yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text()))
BY_KIND = {manifest["kind"]: manifest for manifest in MANIFESTS}
DEPLOYMENT = BY_KIND["Deployment"]["spec"]
POD = DEPLOYMENT["template"]["spec"]
CONTAINERS = TOPICS, WORKER = POD["initContainers"] + POD["containers"]
