"""Where the cluster is, and how this process proves its identity.

Both come from a kubeconfig, or else from the pod's ServiceAccount. Credentials can change while the
process runs. So a token file is read before each request, and everything is loaded again when a
plugin's credentials expire or the server answers 401.
"""

import logging
import math
import os
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from kubernetes.client import Configuration
from kubernetes.config import ConfigException
from kubernetes.config.incluster_config import SERVICE_TOKEN_FILENAME, InClusterConfigLoader
from kubernetes.config.kube_config import KubeConfigLoader

from hesrpt import __version__
from hesrpt.backends.kube.client.auth_plugins import resolved_user
from hesrpt.backends.kube.client.kubeconfig import impersonation_headers, read_context
from hesrpt.backends.kube.client.transport import client_for
from hesrpt.model.errors import ClusterError, InputError

log = logging.getLogger(__name__)

_CONNECTIONS = 48
_LEAST_RELOAD_GAP = 2.0
# A credential that expires on its way to the server would cost a retry.
_EXPIRY_MARGIN = 1.0
_LOAD_ERRORS = (
    *(ConfigException, OSError, yaml.YAMLError, ImportError),
    *(AttributeError, KeyError, TypeError, ValueError),
)


class Credentials:
    """Looks where kubectl does: the named kubeconfig, $KUBECONFIG, ~/.kube/config, then the pod."""

    def __init__(self, kubeconfig: Path | None = None, context: str | None = None) -> None:
        self._kubeconfig = str(kubeconfig or os.environ.get("KUBECONFIG") or "")
        self._context = context
        self._lock = threading.Lock()
        self._token_file: Path | None = None
        self._expiry = math.inf
        self.namespace = "default"
        self.impersonation: list[tuple[str, str]] = []
        """Headers for every request. A name may come more than once."""
        self._load()
        self._loaded_at = time.monotonic()

    @property
    def host(self) -> str:
        return str(self._client.configuration.host)

    def client(self) -> Any:
        """The official client, with the newest token. By itself it rereads only once a minute."""
        if time.time() >= self._expiry - _EXPIRY_MARGIN:
            self.refresh()
        if self._token_file:
            try:
                token = self._token_file.read_text().strip()
            except OSError:
                token = ""
            if token:
                self._client.configuration.api_key["BearerToken"] = f"Bearer {token}"
        return self._client

    def refresh(self) -> None:
        """Loads the credentials again. If that fails, the old credentials are kept."""
        with self._lock:
            if time.monotonic() - self._loaded_at >= _LEAST_RELOAD_GAP:
                try:
                    self._load()
                except ClusterError as error:
                    log.warning("%s", error)
                self._loaded_at = time.monotonic()

    def _load(self) -> None:
        # urllib3's own retries are off, since Api retries and the two would multiply.
        configuration = Configuration(retries=False, connection_pool_maxsize=_CONNECTIONS)
        configuration.keep_alive = True
        path = self._kubeconfig or str(Path("~/.kube/config").expanduser())
        files = (Path(each).expanduser() for each in path.split(os.pathsep))
        found = [file for file in files if file.is_file()]
        in_a_pod = "KUBERNETES_SERVICE_HOST" in os.environ and not self._kubeconfig
        if not (found or in_a_pod):
            raise ClusterError(
                f"no cluster is configured: there is no kubeconfig at {path}. Pass --kubeconfig, "
                "or run `hesrpt demo`, which needs no cluster"
            )
        try:
            if found:
                self._load_kubeconfig(found, configuration)
            else:
                self._load_service_account(configuration)
            configuration.refresh_api_key_hook = None
            client = client_for(configuration)
        except _LOAD_ERRORS as error:
            source = f"the kubeconfig {path}" if found else "the pod's ServiceAccount"
            cause = " ".join(str(error).split())
            raise ClusterError(
                f"cannot use {source}: {cause}. Check --kubeconfig and --context"
            ) from None
        client.user_agent = f"hesrpt/{__version__}"
        self._client = client

    def _load_kubeconfig(self, files: Sequence[Path], configuration: Any) -> None:
        context = read_context(files, self._context)
        user, expiry = resolved_user(context)
        token_file = user.get("tokenFile")
        if token_file and "token" not in user and not Path(token_file).read_text().strip():
            raise InputError(f"its tokenFile {token_file} is empty")
        alone = {
            "contexts": [{"name": "only", "context": {"cluster": "only", "user": "only"}}],
            "clusters": [{"name": "only", "cluster": context.cluster}],
            "users": [{"name": "only", "user": user}],
        }
        KubeConfigLoader(alone, active_context="only").load_and_set(configuration)
        if "proxy-url" in context.cluster:
            configuration.no_proxy = ""
        # A later `kubectl config use-context` must not move a running process to another cluster.
        self._context, self.namespace, self._expiry = context.name, context.namespace, expiry
        self._token_file = Path(token_file) if token_file else None
        self.impersonation = impersonation_headers(user)

    def _load_service_account(self, configuration: Any) -> None:
        default = Path(SERVICE_TOKEN_FILENAME).parent
        folder = Path(os.environ.get("HESRPT_SERVICE_ACCOUNT_DIR") or default)
        self._token_file = folder / "token"
        loader = InClusterConfigLoader(str(self._token_file), str(folder / "ca.crt"))
        loader.load_and_set(configuration)
        if (folder / "namespace").is_file():
            self.namespace = (folder / "namespace").read_text().strip()
